"""Which files belong together, where samples and their description are stored apart."""

import json
import re
from pathlib import Path

from .text import decoded

SIGMF_META, SIGMF_DATA = ".sigmf-meta", ".sigmf-data"
SIGMF_ARCHIVE = r"sigmf(\.gz|\.xz|\.zip)?"


def files_of(path: Path) -> list[Path]:
    """`path`, and the other files that are read with it."""
    metadata = sigmf_metadata(path) if path.is_file() else None
    return [path, *([metadata, sigmf_data(metadata)] if metadata else [])]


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
