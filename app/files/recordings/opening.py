"""A recording from SigMF, from raw samples, or from an array in a NumPy or MATLAB file."""

import json
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from app.errors import RequestError, quoted
from app.files.axes import ORDER, arranged, name_axes
from app.files.choosing import choose
from app.files.formats import SAMPLE_FORMAT_OF_SUFFIX, is_text, refused_if_damaged, sniff_format, text_of, unreadable
from app.files.hints import Reading
from app.files.layouts import warn_of_changes
from app.files.reading import ARRAY_READERS, content_of, format_of, head_of
from app.files.recordings.archive import in_archive
from app.phy.recording import Recording

_SAMPLE_FORMAT = re.compile(r"c(f32|f64|[iu]32|[iu]16)_[lb]e|c[iu]8")
_OTHER_NAMES = {"complex64": "cf32_le", "complex128": "cf64_le", "int16": "ci16_le", "int8": "ci8", "uint8": "cu8"}
_NO_SAMPLES = {"nexmon": "a packet capture", "xlsx": "a workbook", "xls": "a workbook"}
_FLAGS = {"core:sample_rate": "--sample-rate-hz", "core:datatype": "--sample-format", "core:num_channels": "--antennas"}
_FLAGS |= {"core:frequency": "--carrier-hz"}


@dataclass(frozen=True)
class Sampling:
    """What the user says of the samples. Each is None unless given."""

    rate_hz: float | None = None
    sample_format: str | None = None
    antennas: int | None = None
    carrier_hz: float | None = None

    @property
    def in_sigmf(self) -> dict[str, Any]:
        """Those given, by SigMF's names."""
        own = self.sample_format and self.sample_format.lower()
        own = _OTHER_NAMES.get(own or "") or SAMPLE_FORMAT_OF_SUFFIX.get(f".{own}", own)
        values = self.rate_hz, own, self.antennas, self.carrier_hz
        return {name: value for name, value in zip(_FLAGS, values, strict=True) if value is not None}


def is_recording(path: Path, sampling: Sampling) -> bool:
    return sampling.rate_hz is not None or sampling.sample_format is not None or format_of(path) == "recording"


def open_recording(path: Path, sampling: Sampling, reading: Reading) -> Recording:
    """Only an array is read whole. Raises RequestError."""
    given = sampling.in_sigmf
    # With a sample format, the name no longer counts.
    file_format = format_of(path) if sampling.sample_format is None else sniff_format(head_of(path), "")
    if file_format in ARRAY_READERS:
        if sampling.sample_format is not None:
            reading.warn("flag_unused", "The file gives the type of its array, so --sample-format played no part.")
        with refused_if_damaged(file_format):
            return _from_array(path, file_format, given, reading)
    with refused_if_damaged("time samples"), warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", UserWarning)
        recording = _from_sigmf(*_described(path, reading), given, reading)
    for doubt in doubts:
        if doubt.category is UserWarning:
            reading.warn("part_of_file", str(doubt.message))
    return recording


def _from_array(path: Path, file_format: str, given: dict[str, Any], reading: Reading) -> Recording:
    variables = ARRAY_READERS[file_format](content_of(path, reading.limits), reading)
    stored = choose(variables, reading, lambda name: False).stored
    count = max(stored.shape, default=0)
    values = arranged(stored.load(), name_axes(stored, reading.hints.axes, count), ORDER)
    samples = np.concatenate(list(values), axis=1)
    reading.limits.check("max_antennas", len(samples), "file", "antennas")
    return Recording(
        _rate_hz(given),
        samples.shape[1],
        len(samples),
        given.get("core:frequency"),
        lambda at, n: samples[:, at : at + n],
    )


def _described(path: Path, reading: Reading) -> tuple[dict[str, Any], dict[str, Any]]:
    """SigMF's metadata, and where the samples are, as `SigMFFile.set_data_file` takes it."""
    from sigmf import sigmffile

    if re.search(r"\.sigmf\.\w+$", path.name, re.IGNORECASE):
        raise unreadable("The SigMF archive is compressed, and cannot be read piece by piece. Unpack it first.")
    if path.suffix.lower() == ".sigmf":
        return in_archive(path, reading)
    meta_path = path if path.suffix.lower() == ".sigmf-meta" else path.with_suffix(".sigmf-meta")
    if not path.suffix.lower().startswith(".sigmf") or not meta_path.exists():
        _require_raw(path)
        own = SAMPLE_FORMAT_OF_SUFFIX.get(path.suffix.lower())
        return {"global": {"core:datatype": own} if own else {}}, {"data_file": path}
    meta = json.loads(text_of(content_of(meta_path, reading.limits)))
    if (dataset := meta["global"].get("core:dataset")) and not (meta_path.parent / dataset).is_file():
        del meta["global"]["core:dataset"]  # The samples may since have been given the usual name.
        if not meta_path.with_suffix(".sigmf-data").is_file():
            raise unreadable(f"The samples are missing. They should be in {quoted(dataset)}, in the same folder.")
    if (data_path := sigmffile.get_dataset_filename_from_metadata(meta_path, meta)) is None:
        raise unreadable(f"The samples are missing. They should be in {meta_path.stem}.sigmf-data, in the same folder.")
    return meta, {"data_file": data_path}


def _require_raw(path: Path) -> None:
    """Any bytes pass for samples, so what is known to be something else is refused."""
    head = head_of(path)
    if kind := "text" if is_text(head) else _NO_SAMPLES.get(sniff_format(head, "")):
        raise unreadable(
            f"The file is {kind}, but time samples must be binary: raw, SigMF, or an array of NumPy or MATLAB. "
            "For a table of pilots, leave out --sample-rate-hz and --sample-format."
        )


def _from_sigmf(meta: dict[str, Any], place: dict[str, Any], given: dict[str, Any], reading: Reading) -> Recording:
    from sigmf import SigMFFile

    captures = meta.get("captures") or [{"core:sample_start": 0}]
    carriers_hz = list(dict.fromkeys(each["core:frequency"] for each in captures if "core:frequency" in each))
    own = meta["global"] | ({"core:frequency": carriers_hz[0]} if carriers_hz else {})
    warn_of_changes(own, given, _FLAGS, reading)
    fields = own | given
    if len(carriers_hz) > 1 and "core:frequency" not in given:
        reading.warn("part_of_file", f"The recording changes its carrier. The first, {carriers_hz[0]} Hz, was used.")
    if any(each.get("core:header_bytes") for each in captures[1:]):
        raise unreadable("The recording has headers between its samples. Convert it to a conforming SigMF dataset.")
    if not _SAMPLE_FORMAT.fullmatch(datatype := str(fields.get("core:datatype"))):
        fault = f"is {quoted(datatype)}" if "core:datatype" in fields else "is not known"
        advice = "Give --sample-format for complex samples, such as cf32_le, ci16_le, ci8 or cu8."
        raise RequestError("sample_format", f"The format of the samples {fault}. {advice}")
    rate_hz, antennas = _rate_hz(fields), int(fields.get("core:num_channels", 1))
    reading.limits.check("max_antennas", antennas, "file", "antennas")
    file = SigMFFile(global_info={"core:datatype": datatype, "core:num_channels": antennas})
    header_bytes, trailing_bytes = (
        int(captures[0].get("core:header_bytes", 0)),
        int(fields.get("core:trailing_bytes", 0)),
    )
    size_bytes = place.get("size_bytes", place["data_file"].stat().st_size) - header_bytes - trailing_bytes
    size_bytes -= size_bytes % (file.get_sample_size() * antennas)  # A recorder may be stopped inside a sample.
    if size_bytes <= 0:
        raise unreadable("The recording holds no samples.")
    file.set_data_file(place["data_file"], None, True, place.get("offset", 0) + header_bytes, size_bytes)
    carrier_hz = None if fields.get("core:frequency") is None else float(fields["core:frequency"])
    return Recording(
        rate_hz, file.sample_count, antennas, carrier_hz, lambda at, n: file.read_samples(at, n).reshape(n, antennas).T
    )


def _rate_hz(fields: dict[str, Any]) -> float:
    if not 0 < (rate_hz := float(fields.get("core:sample_rate") or 0)) < np.inf:
        raise RequestError("sample_rate_hz", "The file does not give its sample rate. Give --sample-rate-hz.")
    return rate_hz
