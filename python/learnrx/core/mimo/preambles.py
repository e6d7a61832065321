"""Whether a preamble can tell the users apart, as it was sent and as it was received."""

import numpy as np
from scipy.special import fdtri

from ..arrays import Array, power
from ..errors import TrainingError
from .linear import LinearChannel, from_parts, real_matrix, whitener_for

_ADVICE = "make one with learnrx.make_preamble(constellation, length, users=...)"
_WILD = 50  # Times an antenna's usual swing.
_BURST = 13  # Most of this many items in a row must fit poorly to count as a burst.
_STUCK = 8  # This many equal items in a row are silence or a rail, not a signal.


def check_sent(points: Array) -> None:
    """Raise `TrainingError` unless each column of (n, users) has something of its own."""
    count, users = points.shape
    if count < users + 2:
        raise TrainingError(
            f"a preamble of {count} symbols cannot tell {users} users apart: it needs at least "
            f"{users + 2}, and works well from about {max(20 * users, 64)}"
        )
    if len(steady := np.flatnonzero((points == points[0]).all(axis=0))):
        raise TrainingError(
            f"the preamble cannot tell {_users(steady)} apart from an offset, since the symbol "
            f"never changes: {_ADVICE}"
        )
    columns = points - points.mean(axis=0)
    columns = columns / np.linalg.norm(columns, axis=0)
    strengths, directions = np.linalg.eigh(columns.conj().T @ columns)
    if strengths[0] < min(0.02, 32 / count) and strengths[0] < 0.1 * (1 - users / count) ** 2:
        share = np.abs(directions[:, 0])
        raise TrainingError(
            f"the preamble cannot tell {_users(np.flatnonzero(share > 0.3 * share.max()))} apart, "
            f"since their sequences are alike or follow from each other: {_ADVICE}"
        )


def usable(points: Array, samples: Array) -> tuple[Array, Array]:
    """Which pilots are sound, and the samples in double precision with zeros for the others.

    An antenna that is mostly NaN is set to zero throughout, and costs no pilots.
    """
    finite = np.isfinite(samples)
    samples = np.where(finite, samples, 0).astype(np.result_type(samples, float))
    dead = 2 * finite.sum(axis=0) < finite.any(axis=1).sum()
    samples[:, dead] = 0
    sound = finite[:, ~dead].all(axis=1)
    runs = np.cumsum(np.append(True, (samples[1:] != samples[:-1]).any(axis=1)))
    changes = np.append(False, (points[1:] != points[:-1]).any(axis=1))
    sound &= np.bincount(runs, changes)[runs] < _STUCK
    if sound.any():
        swing = np.abs(samples - _rank(samples[sound].real, 0.5))
        usual = _rank(swing[sound], 0.75)
        sound &= ((swing <= _WILD * usual) | (usual == 0)).all(axis=1)
    if sound.sum() < max(len(sound) / 4, points.shape[1] + 2):
        raise TrainingError(
            f"only {sound.sum()} of the preamble's {len(sound)} samples are usable: the others are "
            "silent, stuck or not finite"
        )
    if (samples[sound] == samples[sound][0]).all():
        raise TrainingError("the received preamble is silent or stuck at one value")
    return sound, samples * sound[:, None]


def outside_bursts(residual: Array, sound: Array) -> Array:
    """`sound` without stretches that fit far worse than the rest. Lone impulses stay in."""
    energy = power(residual)
    energy = (energy / np.maximum(energy[sound].mean(axis=0), 1e-300)).sum(axis=1)
    poor = sound & (energy > 4 * _rank(energy[sound], 0.5))
    window = np.ones(_BURST)
    if len(poor) < 4 * _BURST:
        return sound
    calm = sound & (
        np.convolve(np.convolve(poor, window, "same") > _BURST / 2, window, "same") == 0
    )
    return calm if 2 * calm.sum() > sound.sum() else sound


def without_bursts(points: Array, samples: Array, sound: Array) -> Array:
    """The same where no model is known yet. A burst spoils a fit, so it takes a few of them."""
    design, calm = np.column_stack([np.ones(len(points)), points]), sound
    for _ in range(4):
        weights = np.linalg.lstsq(design[calm], samples[calm], rcond=None)[0]
        before, calm = calm, outside_bursts(samples - design @ weights, sound)
        if np.array_equal(before, calm):
            break
    return calm if calm.sum() >= 2 * design.shape[1] else sound


def check_received(points: Array, channel: LinearChannel) -> str:
    """Raise `TrainingError` if nobody was heard, or if two users arrived as one.

    Returns:
        A warning that names the users who were not heard, or "". The rest can be detected.
    """
    count, users = points.shape
    whitened = real_matrix(whitener_for(channel.variances)) @ channel.matrix
    signatures = from_parts(whitened.T[:: whitened.shape[1] // users], channel.offset)
    centred = points - points.mean(axis=0)
    gram = centred.conj().T @ centred
    errors = np.linalg.pinv(gram)
    freedom = np.count_nonzero(whitened.any(axis=1)) or 1

    def threshold(chance: float, parameters: int = 1) -> float:
        parameters *= freedom
        return parameters * fdtri(parameters, freedom * (count - users - 1), 1 - chance)

    if np.vdot(signatures, gram @ signatures).real < threshold(1e-6, users):
        raise TrainingError(
            "the received samples show no trace of the preamble: check the frame's start, the "
            "preamble, the number of antennas and the signal level"
        )
    evidence = power(signatures).sum(axis=1) / errors.diagonal().real
    clear = np.flatnonzero(evidence > 10 * threshold(1e-3))
    own, shared = errors.diagonal().real[clear], errors[np.ix_(clear, clear)]
    for turn in (1, -1, 1j, -1j) if np.iscomplexobj(points) else (1, -1):
        distance = power(signatures[clear, None] - turn * signatures[clear]).sum(axis=-1)
        chance = own[:, None] + own - 2 * (np.conj(turn) * shared).real
        if len(twins := np.argwhere(np.triu(distance < threshold(1e-3) * chance, 1))):
            raise TrainingError(
                f"the received preamble cannot tell {_users(clear[twins[0]])} apart, since they "
                "reach the antennas in the same way: move them, or add an antenna"
            )
    unheard = np.flatnonzero(evidence < threshold(1e-3))
    return f"the received preamble shows no trace of {_users(unheard)}" if len(unheard) else ""


def _rank(values: Array, share: float) -> Array:
    """A quantile along the first axis, several times faster than NumPy's on a short preamble."""
    place = int(share * len(values))
    return np.partition(values, place, axis=0)[place]


def _users(numbers: Array) -> str:
    *others, last = map(str, numbers)
    return f"users {', '.join(others)} and {last}" if others else f"user {last}"
