"""A planted channel is found from each sounding signal, and from LTE's uplink."""

import numpy as np
import pytest

from app.pipeline import Pipeline
from tests.phy.signals.grids import BLOCKS, example
from tests.scenes import Scene, Sender

CSI_RS, PRS, PUSCH, SRS = map(example, ("nr-csi-rs", "nr-prs", "lte-pusch", "lte-srs"))
SENDER = Sender(delays_s=(90e-9, 410e-9, 730e-9))  # Within what a pilot in every other block can tell apart.


@pytest.mark.parametrize(
    ("signal", "blocks"),
    [
        (CSI_RS, 52),
        (CSI_RS | {"row": 1, "first_symbols": [4, 8], "first_subcarriers": 1}, 52),
        (CSI_RS | {"row": 2, "density": 0.5, "odd_blocks": True}, 52),
        (CSI_RS | {"row": 8, "first_subcarriers": [0, 4]}, 52),
        (PRS | {"comb_size": 12, "prs_symbols": np.r_[:12]}, 24),
        (PRS | {"sequence_id": [1, 2, 3], "comb_offset": [0, 1, 3]}, 24),
        (PUSCH | {BLOCKS: np.r_[3:15]}, 25),
        (PUSCH | {"hopping": "group", "layers_per_user": 2}, 25),
        (PUSCH | {"dci_cyclic_shifts": [0, 1], "shortened": True}, 25),
        (SRS | {BLOCKS: np.r_[1:49]}, 50),
        (SRS | {"ports_per_user": 4, "cyclic_shifts": 5}, 48),
    ],
)
def test_the_response_is_near_an_oracles(rng, signal, blocks):
    scene = Scene(rng, signal, SENDER, blocks=blocks, antennas=4, noise=1e-3)
    reply = Pipeline().estimate_slot(scene.request())
    assert 10 * np.log10(scene.error(reply) / scene.oracle_error()) < 3.5
    assert {notice["code"] for notice in reply["warnings"]} <= {"offset_unknown"}


def test_the_uplinks_data_is_despread(rng):
    scene = Scene(rng, PUSCH | {BLOCKS: np.r_[3:15], "shortened": True}, blocks=25, antennas=4, noise=1e-3)
    reply = Pipeline().estimate_slot(scene.request(output={"equalised": True}))
    assert np.mean(abs(reply["equalised"] - scene.data)[:, scene.reference.is_data] ** 2) < 1e-3


@pytest.mark.parametrize(
    ("signal", "slip", "words"),
    [
        (CSI_RS, {"slot": 4}, "slot 3"),
        (PRS, {"comb_offset": 1}, "comb_offset [0]"),
        (PUSCH, {"delta_ss": 4}, "delta_ss 0"),
        (SRS, {"cell_id": 302}, "cell_id 301"),
    ],
)
def test_a_slip_is_named(rng, signal, slip, words):
    scene = Scene(rng, signal, SENDER, blocks=48, noise=1e-3)
    reply = Pipeline().estimate_slot(scene.request(signal=signal | slip))
    assert words in " ".join(notice["message"] for notice in reply["warnings"])
