"""Finding out how a recording should have been read, from where its preamble shows."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import Array, power
from ...core.frame import MAX_USERS, FrameFormat
from ...files.recording import Cursor, FileError, Recording
from .link import Link
from .rate_hints import rate_hint
from .readings import Reading, as_detected, other_readings, other_types

_SEGMENT = 64  # Symbols correlated coherently: few enough for a carrier offset not to matter.
_EXAMINED = 1024  # Symbols of a preamble.
_DELAYS = 8  # Symbols by which its main tap may be early or late.
_SEARCHED = 500_000  # Values of a recording in which a misplaced preamble is looked for.
_PLAIN = 12.0  # A correlation that noise does not reach, in standard deviations.
_CERTAIN = 24.0  # One that it does not reach at any of the places searched.
_ABSORBED = 48  # Symbols of delay that a front end learns by itself.
_FITTED = 128  # Symbols in a linear fit, for each user.
_EXACT = 1e-6  # A share of unexplained power below which only rounding differs.
_BETTER = 2.0  # The factor by which one reading must leave less unexplained to beat another.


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
    recording = as_detected(link.recording)
    own = _at_start(link.frame, recording, link.rate)
    bar = max(3 * own, _CERTAIN)
    if remedies := _remedies(
        link, lambda one: _at_start(link.frame, one.recording, one.rate) > bar
    ):
        raise _misread(link, remedies)
    start = _first_start(link.frame, recording, link.rate) or 0
    if start > _ABSORBED * link.rate:
        raise FileError(
            link.recording.path,
            f"has its preamble at sample {start}, not at the start: give --sync",
        )


def reading_warnings(link: Link) -> list[str]:
    """A warning if another sample type suits the recording better than the one it is read as."""
    floats, integers = other_types(link)
    if not floats and not integers:
        return []
    own = _unexplained(link.frame, as_detected(link.recording), link.rate)
    # For floats the bytes speak already: they need no preamble, and no margin.
    for readings, margin in ((floats, 1.0), (integers, _BETTER)):
        if readings:
            least, claims = _best(link.frame, readings)
            if margin * least <= own:
                return [
                    f"{link.recording.path} may be misread as {link.recording.format}: it looks "
                    f"as if {', or as if '.join(claims)}"
                ]
    return []


def not_found(link: Link, cause: str) -> FileError:
    """The error for a recording from which nothing was learned, with the fix if one shows."""
    if len(link.frame.preamble) and (remedies := _remedies(link, partial(_shows, link.frame))):
        return _misread(link, remedies)
    place = "in it" if link.searches else "at its start (--sync looks further)"
    cause = cause or "check --preamble, --constellation and --format"
    hint = rate_hint(link.source, link.rate, is_lost=True)
    cause = "; ".join(filter(None, [cause, *reading_warnings(link), hint]))
    return FileError(
        link.recording.path, f"is of no use, as the preamble is not found {place}: {cause}"
    )


def _misread(link: Link, remedies: list[str]) -> FileError:
    kind = "complex" if link.recording.is_complex else "real"
    return FileError(
        link.recording.path,
        f"is misread: the preamble is not found in its {kind} samples, but it is if "
        + ", or if ".join(remedies),
    )


def _remedies(link: Link, shows: Callable[[Reading], bool]) -> list[str]:
    """The claims of the best readings in which the preamble shows."""
    for readings in other_readings(link):
        if shown := list(filter(shows, readings)):
            return _best(link.frame, shown)[1]
    return []


def _shows(frame: FrameFormat, reading: Reading) -> bool:
    return _first_start(frame, reading.recording, reading.rate) is not None


def _best(frame: FrameFormat, readings: list[Reading]) -> tuple[float, list[str]]:
    """The least share that a reading leaves unexplained, and the claims of those that near it."""
    ranked = sorted((_unexplained(frame, one.recording, one.rate), one.claim) for one in readings)
    least = ranked[0][0]
    return least, [claim for share, claim in ranked if share <= _BETTER * least]


def _unexplained(frame: FrameFormat, recording: Recording, rate: float) -> float:
    """The share of the first preamble's power that no linear channel explains.

    A wrong type can keep the samples' signs, and so their correlation, but it bends their values.
    """
    start = _first_start(frame, recording, rate) if len(frame.preamble) else None
    if start is None:
        return 1.0
    points = _points(frame)[: _FITTED * frame.users]
    reach = min(_DELAYS, len(points) // (8 * frame.users))
    samples = _by_symbol(Cursor(recording).rows(start, math.ceil(len(points) * rate)), rate)
    if len(samples) < len(points):
        return 1.0
    lagged = sliding_window_view(points, 2 * reach + 1, axis=0)
    design = np.c_[lagged.reshape(len(lagged), -1), np.ones(len(lagged))]
    with np.errstate(all="ignore"):
        values = np.where(np.isfinite(samples), samples, 0).astype(complex)
        values = np.nan_to_num(values / np.abs(values).max()).reshape(len(points), -1)
    values = values[reach : reach + len(design)]
    residuals = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
    total = values.var(axis=0).mean()
    return max(float(np.var(residuals) / total), _EXACT) if total else 1.0


def _first_start(frame: FrameFormat, recording: Recording, rate: float) -> int | None:
    """The sample at which the preamble first shows, if it does so early in the recording.

    Unlike the search of --sync, this needs no compiled kernel, so that an error comes quickly.
    """
    if _at_start(frame, recording, rate) > _PLAIN:
        return 0
    points, samples = _points(frame), recording.read(_SEARCHED // recording.channels)
    samples = _by_symbol(samples, rate)[:, 0]
    start = _likeliest_start(samples, points[: 4 * _SEGMENT, 0])
    return round(start * rate) if _z_score(samples[start:], points, 0) > _CERTAIN else None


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


def _at_start(frame: FrameFormat, recording: Recording, rate: float) -> float:
    points = _points(frame)
    samples = _by_symbol(recording.read(math.ceil((len(points) + _DELAYS) * rate)), rate)
    return max(_z_score(phase, points, _DELAYS) for phase in samples.swapaxes(0, 1))


def _by_symbol(samples: Array, rate: float) -> Array:
    """Shape (symbols, phases, antennas): the nearest samples, at one phase or at two."""
    times = np.arange(int(len(samples) / rate))[:, None] + np.arange(1 + (rate > 1)) / 2
    return samples.take(np.rint(times * rate).astype(int), axis=0, mode="clip")


def _points(frame: FrameFormat) -> Array:
    return frame.preamble_points[:_EXAMINED].reshape(-1, frame.users)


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
