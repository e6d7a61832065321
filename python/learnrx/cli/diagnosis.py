"""Finding out how a recording should have been read, from where its preamble shows."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.arrays import Array, power
from ..core.frame import MAX_USERS, FrameFormat
from ..files.raw import open_raw, other_kind
from ..files.recording import FileError, Recording

if TYPE_CHECKING:
    from ..core.sync import Synchroniser
    from .link import Link

_SEGMENT = 64  # Symbols that are correlated at once. A carrier offset turns them little.
_EXAMINED = 1024  # Symbols of a preamble.
_DELAYS = 8  # Symbols by which its main tap may be early or late.
_SEARCHED = 1 << 20  # Values of a recording in which a misplaced preamble is looked for.
_PLAIN = 12.0  # A resemblance that noise does not reach, in standard deviations.


def synchroniser_for(frame: FrameFormat, recording: Recording, step: int) -> "Synchroniser":
    from ..core.sync import Synchroniser

    input_type = "complex" if recording.is_complex else "float"
    return Synchroniser(frame, input_type, antennas=recording.channels, samples_per_symbol=step)


def count_users(recording: Recording, symbols: Recording, points: Array) -> int | None:
    """The users in a run of symbols, if the recording begins with it under just one number."""
    total = symbols.length * symbols.channels
    run = points[symbols.read(MAX_USERS * _EXAMINED).ravel()]
    samples = recording.read(_EXAMINED)
    fitting = [
        users
        for users in range(1, MAX_USERS + 1)
        if total % users == 0
        and _resemblance(samples, run[: len(run) - len(run) % users].reshape(-1, users), 0) > _PLAIN
    ]
    return fitting[0] if len(fitting) == 1 else None


def check_reading(link: "Link") -> None:
    """Refuse a recording whose preamble shows far more plainly when it is read another way."""
    if len(link.frame.preamble) and not link.searches:
        own = _at_start(link.frame, link.recording, link.step)
        mends = [
            mend
            for mend, recording, step in _other_readings(link)
            if _at_start(link.frame, recording, step) > max(3 * own, 2 * _PLAIN)
        ]
        if mends:
            raise _misread(link, mends)


def not_found(link: "Link", cause: str) -> FileError:
    """The error for a recording from which nothing was learned, with the mend if one shows."""
    frame, path = link.frame, link.recording.path
    if not len(frame.preamble):
        return FileError(path, "holds no whole symbol")
    if not link.searches and (start := _first_start(frame, link.recording, link.step)):
        return FileError(path, f"has its preamble at sample {start}, not at the start: give --sync")
    mends = [
        mend
        for mend, recording, step in _other_readings(link)
        if _first_start(frame, recording, step) is not None
    ]
    if mends:
        return _misread(link, mends)
    place = "in it" if link.searches else "at its start (--sync looks further)"
    cause = cause or "check --preamble, --constellation and --format"
    return FileError(path, f"cannot be learned from, as the preamble is not found {place}: {cause}")


def _misread(link: "Link", mends: list[str]) -> FileError:
    kind = "complex" if link.recording.is_complex else "real"
    return FileError(
        link.recording.path,
        f"is misread: the preamble is not found in its {kind} samples, but it is if "
        + ", or if ".join(mends),
    )


def _other_readings(link: "Link") -> Iterator[tuple[str, Recording, int]]:
    """The usual mistakes undone: what would be true, and the recording and step that follow."""
    recording = link.recording
    if recording.shapeless and (datatype := recording.format)[0] in "rc":
        kind = "real" if datatype[0] == "c" else "complex"
        try:
            other = open_raw(recording.path, other_kind(datatype)).regrouped(recording.channels)
            yield f"the samples are {kind} (--format {other.format})", other, link.step
        except FileError:
            pass
    if link.name != "deepsic":
        step = 3 - link.step
        if recording.length >= step:
            words = "a symbol has 2 samples" if step == 2 else "a symbol has 1 sample"
            yield f"{words} (--samples-per-symbol {step})", recording, step


def _first_start(frame: FrameFormat, recording: Recording, step: int) -> int | None:
    """The sample at which the preamble first shows, if it does so early in the recording."""
    if _at_start(frame, recording, step) > _PLAIN:
        return 0
    try:
        search = synchroniser_for(frame, recording, step)
    except ValueError:  # It cannot look for this preamble, or in these samples.
        return None
    search.push(recording.read(_SEARCHED // recording.channels))
    search.finish()
    return next((start.position for start in search.pull_all()[1]), None)


def _at_start(frame: FrameFormat, recording: Recording, step: int) -> float:
    points = frame.constellation.points[frame.preamble[:_EXAMINED]].reshape(-1, frame.users)
    samples = recording.read((len(points) + _DELAYS) * step)
    return max(_resemblance(samples[phase::step], points, _DELAYS) for phase in range(step))


def _resemblance(samples: Array, points: Array, delays: int) -> float:
    """How far beyond chance samples (n, antennas) correlate with points (n, users).

    It is in standard deviations, at the best delay within ±`delays`.
    """
    length = min(len(samples), len(points), _EXAMINED)
    size = min(length, _SEGMENT)
    if size < 8:
        return 0.0
    length -= length % size
    with np.errstate(all="ignore"):
        values = np.where(np.isfinite(samples), samples, 0).astype(complex)
        padded = np.pad(values, ((delays, delays), (0, 0)), "edge")[: length + 2 * delays]
        shifted = sliding_window_view(padded, length, axis=0)  # (delays, antennas, length)
        received, sent = _segments(shifted, size), _segments(points[:length].T, size)
    shares = power(np.einsum("dask,usk->daus", received, sent.conj())).mean(axis=(1, 2, 3))
    return float((size * shares.max() - 1) * np.sqrt(len(sent) * (length // size) / 2))


def _segments(values: Array, size: int) -> Array:
    """The last axis cut into segments, each with zero mean and unit energy, or none."""
    segments = values.reshape(*values.shape[:-1], -1, size)
    segments = segments - segments.mean(axis=-1, keepdims=True)
    return np.nan_to_num(segments / np.linalg.norm(segments, axis=-1, keepdims=True))
