"""/simulate, /estimate and /bounds agree with one another."""

import numpy as np
from numpy.testing import assert_allclose

LAYOUT = {"type": "lte-crs", "resource_blocks": 50}


def test_simulated_frames_give_their_truth_to_within_the_bound(http):
    channel = {"type": "paths", "toa_s": [0.31e-6, 0.52e-6, 2.2e-6], "powers_db": [0, -3, -6]}
    spec = {
        "layout": LAYOUT,
        "channel": channel,
        "antennas": 4,
        "snr_db": 20,
        "frames": 150,
        "output": {"subcarriers": []},
    }
    scores, ratios = [], []
    for frame in http.post("/simulate", json=spec).json()["frames"]:
        reply, truth = http.post("/estimate", json=frame["request"]).json(), frame["truth"]
        described = {"layout": LAYOUT} | {name: truth[name] for name in ("toa_s", "amplitudes", "noise_variance")}
        bound_s = np.array(http.post("/bounds", json=described).json()["crb"]["toa_std_s"][0])
        if reply["num_paths"][0] == 3:
            scores.append(np.subtract(reply["toa_s"][0], truth["toa_s"][0]) / bound_s)
            ratios.append(reply["crb"]["toa_std_s"][0] / bound_s)
    assert len(scores) >= 144
    assert_allclose(np.sqrt(np.mean(np.square(scores))), 1, atol=0.1)
    assert_allclose(np.mean(ratios), 1, atol=0.03)
