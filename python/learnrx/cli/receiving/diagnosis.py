"""Finding out how a recording should have been read, from where its preamble shows."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import Array, power
from ...core.frame import MAX_USERS, FrameFormat
from ...files.raw import open_raw, other_kind
from ...files.recording import FileError, Recording
from .link import Link

_SEGMENT = 64  # Symbols correlated coherently: few enough for a carrier offset not to matter.
_EXAMINED = 1024  # Symbols of a preamble.
_DELAYS = 8  # Symbols by which its main tap may be early or late.
_SEARCHED = 500_000  # Values of a recording in which a misplaced preamble is looked for.
_PLAIN = 12.0  # A correlation that noise does not reach, in standard deviations.
_CERTAIN = 24.0  # One that it does not reach at any of the places searched.
_ABSORBED = 48  # Symbols of delay that a front end learns by itself.


def count_users(recording: Recording, symbols: Recording, points: Array) -> int | None:
    """The users in a run of symbols, if the recording begins with it under just one number."""
    total = symbols.length * symbols.channels
    run = points[symbols.read(MAX_USERS * _EXAMINED).ravel()]
    samples = recording.read(_EXAMINED)
    fitting = [
        users
        for users in range(1, MAX_USERS + 1)
        if total % users == 0
        and _z_score(samples, run[: len(run) - len(run) % users].reshape(-1, users), 0) > _PLAIN
    ]
    return fitting[0] if len(fitting) == 1 else None


def check_reading(link: Link) -> None:
    """Refuse a recording whose preamble shows far more plainly if it is read another way.

    That it does not show is no reason: it may have passed a channel that is not linear.
    """
    if not len(link.frame.preamble) or link.searches:
        return
    own = _at_start(link.frame, link.recording, link.step)
    mends = [
        mend
        for mend, recording, step in _other_readings(link)
        if _at_start(link.frame, recording, step) > max(3 * own, _CERTAIN)
    ]
    if mends:
        raise _misread(link, mends)
    start = _first_start(link.frame, link.recording, link.step) or 0
    if start > _ABSORBED * link.step:
        raise FileError(
            link.recording.path,
            f"has its preamble at sample {start}, not at the start: give --sync",
        )


def not_found(link: Link, cause: str) -> FileError:
    """The error for a recording from which nothing was learned, with the mend if one shows."""
    mends = [
        mend
        for mend, recording, step in _other_readings(link)
        if len(link.frame.preamble) and _first_start(link.frame, recording, step) is not None
    ]
    if mends:
        return _misread(link, mends)
    place = "in it" if link.searches else "at its start (--sync looks further)"
    cause = cause or "check --preamble, --constellation and --format"
    return FileError(
        link.recording.path, f"is of no use, as the preamble is not found {place}: {cause}"
    )


def _misread(link: Link, mends: list[str]) -> FileError:
    kind = "complex" if link.recording.is_complex else "real"
    return FileError(
        link.recording.path,
        f"is misread: the preamble is not found in its {kind} samples, but it is if "
        + ", or if ".join(mends),
    )


def _other_readings(link: Link) -> Iterator[tuple[str, Recording, int]]:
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
    """The sample at which the preamble first shows, if it does so early in the recording.

    Unlike the search of --sync, this needs no compiled kernel, so that an error comes quickly.
    """
    if _at_start(frame, recording, step) > _PLAIN:
        return 0
    points, samples = _points(frame), recording.read(_SEARCHED // recording.channels)[::step]
    start = _likeliest_start(samples, points[: 4 * _SEGMENT, 0])
    return start * step if _z_score(samples[start:], points, 0) > _CERTAIN else None


def _likeliest_start(samples: Array, points: Array) -> int:
    """The first place where `points` correlate nearly as well as anywhere."""
    size, places = min(len(points), _SEGMENT), max(len(samples) - len(points) + 1, 1)
    padded = 1 << (len(samples) + len(points) - 1).bit_length()
    energy = np.zeros(places)
    with np.errstate(all="ignore"):
        values = np.where(np.isfinite(samples), samples, 0)
        spectrum = np.fft.fft(values, padded, axis=0).T
        for at, segment in enumerate(_segments(points[: len(points) // size * size], size)):
            correlation = np.fft.ifft(spectrum * np.fft.fft(segment, padded).conj())
            energy += power(correlation[:, at * size :][:, :places]).sum(axis=0)
        return int(np.argmax(energy >= 0.8 * energy.max()))


def _at_start(frame: FrameFormat, recording: Recording, step: int) -> float:
    points = _points(frame)
    samples = recording.read((len(points) + _DELAYS) * step)
    return max(_z_score(samples[phase::step], points, _DELAYS) for phase in range(step))


def _points(frame: FrameFormat) -> Array:
    return frame.constellation.points[frame.preamble[:_EXAMINED]].reshape(-1, frame.users)


def _z_score(samples: Array, points: Array, delays: int) -> float:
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
