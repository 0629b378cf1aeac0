"""Follow a fading, drifting channel with and without tracking: python examples/stream.py [URL]"""

import sys

import numpy as np

from chanest import ChanestError, Client

LAYOUT = {"type": "dft", "subcarrier_spacing_hz": 15e3, "start": -300, "step": 6, "count": 100}
CHANNEL = {"type": "paths", "toa_s": [200e-9, 900e-9, 2100e-9], "powers_db": [0, -4, -8]}


def main(url: str = "http://127.0.0.1:8000") -> None:
    with Client(url) as client:
        frames = client.simulate(layout=LAYOUT, channel=CHANNEL, snr_db=5, frames=100, drift_s_per_frame=1e-9).frames
        for track in (False, True):
            pilots = (frame.request["pilots"] for frame in frames)  # Any iterable will do, an endless one too.
            errors = []
            for result, frame in zip(client.stream(pilots, layout=LAYOUT, track=track), frames, strict=True):
                if isinstance(result, ChanestError):
                    print(result, file=sys.stderr)  # A bad frame does not end the stream.
                    continue
                errors.append(np.mean(abs(result.frequency_response - frame.truth.frequency_response) ** 2))
            print(f"track={track}: response error {10 * np.log10(np.mean(errors)):.1f} dB")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:2])
    except ChanestError as error:
        sys.exit(str(error))
