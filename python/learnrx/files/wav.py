"""WAV files, through libsndfile as in GNU Radio's Wav File Source: full scale is 1."""

from collections.abc import Iterator
from pathlib import Path

import soundfile

from ..core.arrays import Array
from .recording import FileError, Recording, chunk_rows, library_errors, stated_rate

_UNKNOWN_SIZES = range(0x7FFF_F000, 0x8000_0100), range(0xFFFF_FF00, 0x1_0000_0000)


def open_wav(path: Path) -> Recording:
    missing = _declared_size(path) - path.stat().st_size
    if missing > 8:  # Some writers count the first 8 bytes, or a padding byte, as well.
        raise FileError(path, f"is cut short: its header promises {missing} more bytes")
    with library_errors(path, "a WAV file"), soundfile.SoundFile(path) as file:
        length, channels, rate = file.frames, file.channels, stated_rate(file.samplerate)

    def chunks() -> Iterator[Array]:
        step = chunk_rows(channels)
        with library_errors(path, "a WAV file"), soundfile.SoundFile(path) as file:
            for start in range(0, length, step):
                chunk = file.read(step, "float32", always_2d=True)
                if len(chunk) < min(step, length - start):
                    raise FileError(path, f"is cut short: it ends before its {length} samples do")
                yield chunk

    return Recording(
        path, "wav", length, channels, False, chunks, likely_iq=channels == 2, sample_rate=rate
    )


def _declared_size(path: Path) -> int:
    """The size in the header, or 0 where a writer to a pipe has left a placeholder.

    libsndfile reads a cut file without complaint.
    """
    with path.open("rb") as file:
        head = file.read(28)
    if head[:4] == b"RF64":
        return int.from_bytes(head[20:28], "little") + 8
    size = int.from_bytes(head[4:8], "big" if head[:4] == b"RIFX" else "little")
    is_placeholder = any(size in sizes for sizes in _UNKNOWN_SIZES)
    return size + 8 if head[:4] in (b"RIFF", b"RIFX") and not is_placeholder else 0
