"""Which files belong together, where samples and their description are stored apart."""

import json
import re
from pathlib import Path

from .text import decoded, head_of

SIGMF_META, SIGMF_DATA = ".sigmf-meta", ".sigmf-data"
SIGMF_ARCHIVE = r"sigmf(\.gz|\.xz|\.zip)?"
META_SIGNATURE = rb"\x09?\x07\x02\0[\4-\7](strt|bytes|cplx|type|size|rx_time|rx_rate|version)"


def files_of(path: Path) -> list[Path]:
    """`path`, and the other files that are read with it."""
    if not path.is_file():
        return [path]
    if header := detached_header(path):
        return [header, header.with_suffix("")]
    metadata = sigmf_metadata(path)
    return [path, *([metadata, sigmf_data(metadata)] if metadata else [])]


def detached_header(path: Path) -> Path | None:
    """The .hdr file of a File Meta Sink, if `path` is that or its samples."""
    header = path if path.suffix == ".hdr" else Path(f"{path}.hdr")
    return header if header.is_file() and re.match(META_SIGNATURE, head_of(header)) else None


def sigmf_metadata(path: Path) -> Path | None:
    """The metadata file, if `path` is one of a SigMF pair. Only the end of a name counts."""
    if path.suffix.lower() in (SIGMF_META, SIGMF_DATA):
        return _sibling(path, SIGMF_META)
    if re.search(rf"\.{SIGMF_ARCHIVE}$", path.name.lower()):
        return None
    beside = (Path(f"{path}{SIGMF_META}"), path.with_suffix(SIGMF_META))
    return next(filter(Path.is_file, beside), None)


def sigmf_data(metadata: Path) -> Path:
    """The dataset that a metadata file names, or else the one of its own name."""
    try:
        named = json.loads(decoded(metadata.read_bytes()))["global"]["core:dataset"]
    except (OSError, ValueError, LookupError, TypeError):  # Opening it will say what is wrong.
        named = None
    return metadata.parent / str(named) if named else _sibling(metadata, SIGMF_DATA)


def _sibling(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
