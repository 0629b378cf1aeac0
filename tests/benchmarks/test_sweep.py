"""A quick part of the sweep of random legal requests. `scripts/accuracy sweep` runs the whole."""

import numpy as np

from benchmarks.accuracy.setting import Run
from benchmarks.accuracy.sweep.table import outcomes


def test_few_random_requests_are_too_sure_and_few_sound_ones_are_warned():
    found = list(outcomes(Run(seed=22, share=0.075)))
    too_sure_db = np.array([each.too_sure_db for each in found if not each.warnings])
    assert not any("estimator_failed" in each.warnings for each in found)
    assert len(too_sure_db) > 0.7 * len(found)
    assert np.mean(too_sure_db < 6) > 0.985  # With so few, a true 0.5 % passes 1.5 % once in a hundred seeds.
    assert too_sure_db.max() < 20
    assert abs(np.median(too_sure_db)) < 0.7
