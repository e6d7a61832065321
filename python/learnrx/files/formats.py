"""Telling a recording's format, and opening it."""

import math
import re
from pathlib import Path

from .file_meta import open_file_meta
from .raw import datatype_of, open_raw
from .recording import FileError, Recording, checked_file
from .sidecars import META_SIGNATURE, SIGMF_ARCHIVE, SIGMF_META, detached_header, sigmf_metadata
from .text import head_of, is_text

CONTAINERS = ("sigmf", "wav", "npy", "mat", "csv", "meta")
ARCHIVES = (".npz", ".xlsx", ".xls", ".sigmf-collection", ".gz", ".zip")
RAW_CHOICES = "f32 (real float32), c64 (complex64), ci16, ci8 or cu8 (interleaved integer IQ)"

_SIGNATURES = {
    "npy": rb"\x93NUMPY",
    "wav": rb"(RIFF|RIFX|RF64)....WAVE",
    "mat": rb"MATLAB \d\.\d MAT-file",
    "meta": META_SIGNATURE,
}
_EXTENSIONS = {
    "sigmf": rf"sigmf-meta|sigmf-data|{SIGMF_ARCHIVE}",
    "wav": r"wave?|rf64|w64",
    "npy": r"npy",
    "mat": r"mat",
    "csv": r"csv|tsv|txt",
}


def open_recording(
    path: str | Path,
    format: str | None = None,
    decimal: str | None = None,
    max_values: float = math.inf,
) -> Recording:
    """Open a recording. Each format's library is imported only when it is needed.

    Args:
        path: The file, or "FILE:NAME" for one array of a MATLAB file or recording of an archive.
        format: One of `CONTAINERS` or a raw sample type. By default the file tells.
        decimal: "point" or "comma", for a text table that leaves it open.
        max_values: Where opening takes longer for a larger file, more than these raise `TooLong`.
    """
    path, variable = file_and_part(path)
    path = checked_file(path)
    format = guess_format(path) if format is None else format.lower().lstrip(".")
    if format == "sigmf":
        from .sigmf import open_sigmf

        return open_sigmf(path, variable, max_values)
    if format == "mat":
        from .mat import open_mat

        return open_mat(path, variable, max_values)
    if format == "wav":
        from .wav import open_wav

        return open_wav(path)
    if format == "npy":
        from .npy import open_npy

        return open_npy(path)
    if re.fullmatch(_EXTENSIONS["csv"], format):
        from .table import open_table

        return open_table(path, decimal)
    if format == "meta":
        return open_file_meta(path, None, max_values)
    if (datatype := datatype_of(format)) is None:
        raise ValueError(f"--format must be {', '.join(CONTAINERS)}, {RAW_CHOICES}, not {format!r}")
    if re.match(META_SIGNATURE, head_of(path)):  # Its headers are no samples of any type.
        return open_file_meta(path, datatype, max_values)
    return open_raw(path, datatype)


def file_and_part(name: str | Path) -> tuple[Path, str | None]:
    """The file that a name stands for, and what follows the colon in "FILE:NAME"."""
    path = Path(name).expanduser()
    file, _, part = str(path).rpartition(":")
    if not path.exists():
        if Path(file).is_file() and container_of(Path(file)) in ("mat", "sigmf"):
            return Path(file), part
        for end in (SIGMF_META, ".sigmf", "-meta"):  # SigMF, by its common name.
            if named_container(whole := Path(f"{path}{end}")) == "sigmf" and whole.exists():
                return whole, None
    return path, None


def container_of(path: Path) -> str | None:
    """The format that a file's first bytes name, or else its extension or a detached header."""
    head = head_of(path)
    signed = (format for format, start in _SIGNATURES.items() if re.match(start, head, re.DOTALL))
    return (
        next(signed, None) or named_container(path) or ("meta" if detached_header(path) else None)
    )


def named_container(path: Path) -> str | None:
    name = path.name.lower()
    named = (format for format, end in _EXTENSIONS.items() if re.search(rf"\.({end})$", name))
    return next(named, None)


def guess_format(path: Path) -> str:
    if format := container_of(path) or datatype_of(path.suffix[1:]):
        return format
    if sigmf_metadata(path):
        return "sigmf"
    if re.fullmatch(r"gqrx_.*_fc\.raw", path.name):
        return "c64"
    if path.suffix.lower() in ARCHIVES:
        raise FileError(path, "is a container: unpack it, or export the recording as .npy or .csv")
    if is_text(head_of(path)):
        return "csv"
    raise FileError(path, f"does not say what its samples are: give --format {RAW_CHOICES}")
