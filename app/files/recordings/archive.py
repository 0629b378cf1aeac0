"""The one recording in a SigMF archive, which is a tar file."""

import json
import tarfile
from pathlib import Path, PurePosixPath
from typing import Any

from app.errors import quoted
from app.files.formats import text_of, unreadable
from app.files.hints import Reading


def in_archive(path: Path, reading: Reading) -> tuple[dict[str, Any], dict[str, Any]]:
    """Its metadata, and where its samples are. Other members, such as notes and pictures, are passed over."""
    with tarfile.open(path, "r:") as archive:
        members = {PurePosixPath(each.name): each for each in archive if each.isreg() and not each.issparse()}
        # macOS packs the attributes of each file beside it, with ._ before its name.
        metas = [name for name in members if name.suffix.lower() == ".sigmf-meta" and not name.name.startswith("._")]
        if len(metas) > 1:
            raise unreadable("The SigMF archive holds several recordings. Unpack it, and name one.")
        if not metas:
            raise unreadable("The SigMF archive lacks its .sigmf-meta.")
        reading.check_unpacked(members[metas[0]].size)
        with archive.extractfile(members[metas[0]]) as stream:  # type: ignore[union-attr]
            meta = json.loads(text_of(stream.read()))
    # A dataset that was packed under the usual name may still have its old one in the metadata.
    names = [str(each) for each in (meta["global"].get("core:dataset"), f"{metas[0].stem}.sigmf-data") if each]
    for name in names:
        found = [each for at, each in members.items() if at.name.lower() == PurePosixPath(name).name.lower()]
        if data := members.get(metas[0].parent / name) or (found[0] if len(found) == 1 else None):
            return meta, {"data_file": path, "offset": data.offset_data, "size_bytes": data.size}
    raise unreadable(f"The SigMF archive lacks its samples, {quoted(names[0])}.")
