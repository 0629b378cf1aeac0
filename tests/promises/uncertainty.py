"""How far an estimate may move from a release's: by half of the uncertainty that the release gave it."""

import numpy as np

FRACTION = 0.5
EXACT = 1e-7  # Of an array's largest magnitude.
_DEVIATION_FIELDS = {
    "toa_s": "toa_std_s",
    "first_arrival_s": "first_arrival_std_s",
    "azimuth_rad": "azimuth_std_rad",
    "elevation_rad": "elevation_std_rad",
    "frequency_offset_hz": "frequency_offset_std_hz",
    "max_doppler_hz": "max_doppler_std_hz",
} | dict.fromkeys(["amplitudes", "amplitude_re", "amplitude_im"], "amplitude_std")
# Where the reply or the file states none: about those of the saved cases, which have a hundred pilots at 30 dB.
_DEVIATIONS = {"snr_db": 1, "evm_db": 1, "power_db": 0.2, "diffuse_fraction": 0.05}
_DEVIATIONS |= {"frequency_offset_hz": 5, "max_doppler_hz": 50, "first_arrival_s": 5e-9}
_RELATIVE_DEVIATIONS = {"noise_variance": 0.25, "mean_delay_s": 0.04, "rms_delay_spread_s": 0.04}
_RELATIVE_DEVIATIONS |= dict.fromkeys(["error_variance", *_DEVIATION_FIELDS.values()], 0.5)
# Release e719262 counted a path's side lobes as fades of their own. These were then up to twice too wide.
_RELATIVE_DEVIATIONS |= dict.fromkeys(["max_doppler_std_hz", "frequency_offset_std_hz"], 1.1)
_JUDGED_BY_RMS = ("frequency_response", "equalised")
PATH_FIELDS = ("num_paths", "toa_s", "toa_std_s", "amplitudes", "amplitude_std", "diffuse_fraction")
# These may be so much wider. The releases left out what a fit cannot see: missed paths, and a path's hidden width.
_WIDENING = {"error_variance": 1.6, "first_arrival_std_s": 2.3}


def without_widening(name, new, old):
    """The part of a claimed error that a release's must still match."""
    if name not in _WIDENING:
        return new
    return np.where(new.real > old.real, np.maximum(old.real, new.real / _WIDENING[name]), new).astype(new.dtype)


def assert_estimate_holds(new, old, free=()):
    """`new` has all that `old` has, for a reply, a batch's results, or a saved file's variables."""
    if "results" in old:
        for pair in zip(new["results"], old["results"], strict=True):
            assert_estimate_holds(*pair, free)
        return
    new, old = _flat(new), _flat(old)
    for name, value in old.items():
        if name == "warnings":
            assert _codes(new[name]) == _codes(value)
        elif name in ("compute_s", "message", *free):
            assert np.ndim(new[name]) == np.ndim(value), name
        elif np.asarray(value).dtype.kind in "fc":
            _assert_near(np.asarray(new[name]), np.asarray(value), _deviation(name, old), name)
        else:
            np.testing.assert_array_equal(new[name], value, name, strict=True)


def _flat(reply):
    outer = {name: value for name, value in reply.items() if name not in ("crb", "error")}
    return outer | reply.get("crb", {}) | reply.get("error", {})


def _codes(warnings):
    """A reply lists its warnings. A file has a text of codes for each frame."""
    if isinstance(warnings, list):
        return sorted(warning["code"] for warning in warnings)
    return [sorted(str(text).split()) for text in np.ravel(warnings)]


def _deviation(name, old):
    if _DEVIATION_FIELDS.get(name) in old:
        return old[_DEVIATION_FIELDS[name]]
    if name in _RELATIVE_DEVIATIONS:
        return _RELATIVE_DEVIATIONS[name] * abs(np.asarray(old[name]))
    if name == "frequency_response":
        return np.sqrt(old["error_variance"]).reshape(*old[name].shape[:-1], 1)
    if name == "equalised":
        return 10 ** (old["evm_db"][:, None, None] / 20)
    if name == "delay_window_s" and "symbols" in old:  # A slot's window is placed around its paths.
        return np.max(old["delay_resolution_s"])
    return _DEVIATIONS.get(name, 0)


def _assert_near(new, old, deviation, name):
    assert (new.shape, new.dtype) == (old.shape, old.dtype), name
    new, is_number = without_widening(name, new, old), np.isfinite(old)
    np.testing.assert_array_equal(new[~is_number], old[~is_number], name)
    if not is_number.any():
        return
    rounding = EXACT * abs(old[is_number]).max() + np.finfo(float).tiny
    allowed = np.fmax(FRACTION * np.broadcast_to(deviation, old.shape)[is_number], rounding)
    with np.errstate(over="ignore"):
        shares = abs(new[is_number] - old[is_number]) / allowed
    share = np.sqrt(np.mean(shares**2)) if name in _JUDGED_BY_RMS else shares.max()
    assert share <= 1, f"{name} has moved {share:.3g} times as far as it may"
