"""Measure the delay error against its Cramér-Rao bound: python examples/harness.py [URL]"""

import sys

import numpy as np

from chanest import ChanestError, Client

LAYOUT = {"type": "dft", "subcarrier_spacing_hz": 312_500, "start": -24, "step": 3, "count": 16}
FREQUENCIES_HZ = 312_500 * np.arange(-24, 24, 3)
TOA_S = np.array([130e-9, 570e-9])
AMPLITUDES = np.array([[1, 0.5j], [-0.8j, 0.6]])
FRAMES = 200


def measure(rng: np.random.Generator, noise_variance: float) -> np.ndarray:
    """[antennas][pilots]. A real harness reads its receiver here."""
    clean = AMPLITUDES @ np.exp(-2j * np.pi * np.outer(TOA_S, FREQUENCIES_HZ))
    return clean + np.sqrt(noise_variance / 2) * (rng.normal(size=clean.shape) + 1j * rng.normal(size=clean.shape))


def main(url: str = "http://127.0.0.1:8000") -> None:
    rng = np.random.default_rng(0)
    with Client(url) as client:
        print("noise_db  error_ns  bound_ns")
        for noise_db in (-10, -20, -30):
            variance = 10 ** (noise_db / 10)
            errors_s = []
            for result in client.batch((measure(rng, variance) for _ in range(FRAMES)), layout=LAYOUT, num_paths=2):
                if isinstance(result, ChanestError):
                    raise result
                errors_s.append(result.toa_s[0, 0] - TOA_S[0])
            bounds = client.bounds(layout=LAYOUT, toa_s=TOA_S, amplitudes=AMPLITUDES, noise_variance=variance)
            error_s = np.sqrt(np.mean(np.square(errors_s)))
            print(f"{noise_db:8}  {error_s * 1e9:8.3f}  {bounds.crb.toa_std_s[0, 0] * 1e9:8.3f}")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:2])
    except ChanestError as error:
        sys.exit(str(error))
