from numpy.testing import assert_allclose

from benchmarks.pilots import even_over
from benchmarks.speed.cases import CASES, NOISE_VARIANCE
from benchmarks.speed.rivals import low_rank_lmmse
from tests.channels import squared_error


def test_the_low_rank_rival_has_the_dense_filters_error():
    case = CASES[1]
    (frame,), dense = case.frames("TDLC300", 1), case.wiener(even_over(case.window_s), NOISE_VARIANCE)
    pilots, truth = frame["request"]["pilots"], frame["truth"]["frequency_response"]
    assert_allclose(squared_error(low_rank_lmmse(case, 0)(pilots), truth), squared_error(pilots @ dense, truth), 1e-3)
