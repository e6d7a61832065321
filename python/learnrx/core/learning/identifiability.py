"""Whether a preamble can tell the users apart, as it was sent and as it was received."""

import numpy as np
from scipy.special import fdtri

from ..arrays import Array, average, from_parts, power, real_matrix
from ..errors import TrainingError
from ..estimation.regression import solve
from ..estimation.selection import FALSE_ALARM, SAMPLES_PER_PARAMETER
from ..front_end.acquisition import DELAYS
from ..likelihoods.linear import LinearChannel, whitener_for

NO_TRACE = (
    "the received samples show no trace of the preamble: check the frame's start, the preamble, "
    "the number of antennas and the signal level"
)

_ADVICE = "make one with learnrx.make_preamble(constellation, length, users=...)"
_ALIKE = 0.02  # An eigenvalue of the users' correlations that costs 17 dB in estimating their taps.
_CLEARLY = 10  # Times the energy at which a user is heard: enough to compare it with another.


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
    by_chance = (1 - users / count) ** 2 / 10  # Well below Marchenko and Pastur's least eigenvalue.
    if strengths[0] < min(_ALIKE, 4 * SAMPLES_PER_PARAMETER / count, by_chance):
        share = np.abs(directions[:, 0])
        raise TrainingError(
            f"the preamble cannot tell {_users(np.flatnonzero(3 * share > share.max()))} apart, "
            f"since their sequences are alike or follow from each other: {_ADVICE}"
        )


def check_echoes(points: Array, memory: int) -> None:
    """The same for each of their last `memory` points."""
    count, users = points.shape
    if count < (least := (2 * users + 1) * memory + 4):
        raise TrainingError(
            f"a preamble of {count} symbols is too short for {users} users with memory {memory}: "
            f"it needs at least {least}, and works well from about {20 * users * memory}"
        )
    columns = np.hstack([points[lag : count - memory + 1 + lag] for lag in range(memory)])
    if np.linalg.matrix_rank(columns - columns.mean(axis=0)) < users * memory:
        raise TrainingError(
            "the preamble cannot tell the users' echoes apart, since it repeats itself or one "
            f"user's sequence is another's, delayed: {_ADVICE}"
        )


def points_used(symbols: Array) -> int:
    """The fewest different points that any user has among `symbols`, (n,) or (n, users)."""
    return min(len(np.unique(column)) for column in np.column_stack([symbols]).T)


def check_received(points: Array, weights: Array, channel: LinearChannel) -> str:
    """Raise `TrainingError` if nobody was heard, or if two users arrived as one.

    Returns a warning that names the users who were not heard, or "". The rest can be detected.
    """
    count, users = weights.sum(), points.shape[1]
    whitened = real_matrix(whitener_for(channel.covariance)) @ channel.matrix
    signatures = from_parts(whitened.T[:: whitened.shape[1] // users], channel.offset)
    centred = points - average(points, weights)
    gram = (centred.conj().T * weights) @ centred
    errors = solve(gram, np.eye(users))
    freedom = np.count_nonzero(whitened.any(axis=1)) or 1

    def threshold(parameters: int = 1, tests: int = 1) -> float:
        return heard_from(parameters * freedom, freedom * (count - users - 1), tests)

    if count <= users + 1 or np.vdot(signatures, gram @ signatures).real < threshold(users, DELAYS):
        raise TrainingError(NO_TRACE)
    evidence = power(signatures).sum(axis=1) / errors.diagonal().real
    clear = np.flatnonzero(evidence > _CLEARLY * threshold())
    own, shared = errors.diagonal().real[clear], errors[np.ix_(clear, clear)]
    for rotation in (1, -1, 1j, -1j) if np.iscomplexobj(points) else (1, -1):
        distance = power(signatures[clear, None] - rotation * signatures[clear]).sum(axis=-1)
        chance = own[:, None] + own - 2 * (np.conj(rotation) * shared).real
        if len(twins := np.argwhere(np.triu(distance < threshold() * chance, 1))):
            raise TrainingError(
                f"the received preamble cannot tell {_users(clear[twins[0]])} apart, since they "
                "reach the antennas in the same way: move them, or add an antenna"
            )
    return unheard(np.flatnonzero(evidence < threshold()))


def heard_from(parameters: int, freedom: float, tests: int = 1) -> float:
    """The energy that a fit to noise alone hardly ever explains, in units of estimated noise."""
    return float(parameters * fdtri(parameters, max(freedom, 1), 1 - FALSE_ALARM / tests))


def unheard(users: Array) -> str:
    """The warning for them, if there are any."""
    return f"the received preamble shows no trace of {_users(users)}" if len(users) else ""


def _users(numbers: Array) -> str:
    *others, last = map(str, numbers)
    return f"users {', '.join(others)} and {last}" if others else f"user {last}"
