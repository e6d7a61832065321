"""A sweep's receivers that are told a MIMO channel with its echoes and delays."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.arrays import Array, as_parts, from_parts, power, real_matrix
from ..core.isi import Trellis, viterbi
from ..core.trellis import MAX_BRANCHES
from .scenario import Reception

_AT_ONCE, _OVERLAP = 1 << 22, 64  # Log-likelihoods, and samples on each side of their stretch.
_SPAN = 5  # An equaliser's length, in those of the channel.


def told_taps(frame: Reception) -> Array:
    """Shape (antennas, users, taps), with the users' delays in them."""
    transmitters = frame.channel.transmitters
    if frame.noise != "gaussian" or len(frame.estimates) > 1 or transmitters.carrier_offsets.any():
        raise ValueError("it needs Gaussian noise, and neither uncertainty nor carrier offsets")
    rows = np.atleast_3d(frame.estimates[0])
    return np.array([list(map(np.convolve, row, transmitters.pulses)) for row in rows])


def joint_viterbi(frame: Reception) -> Array:
    """The likeliest sequence of all users' symbols. It has points^(users × taps) branches."""
    taps, points, samples = told_taps(frame), frame.constellation.points, frame.with_tail
    _, users, memory = taps.shape
    if len(points) ** (users * memory) > MAX_BRANCHES or len(points) ** users > 256:
        raise ValueError(
            f"{users} users with {memory} taps need more than {MAX_BRANCHES} branches: use mmse"
        )
    trellis, places = Trellis(len(points) ** users, memory), len(points) ** np.arange(users)
    means = np.einsum(
        "blk,akl->ba", points[trellis.symbols[..., None] // places % len(points)], taps
    )
    found, stretch = [], _AT_ONCE // trellis.branches
    for start in range(len(frame.preamble), len(frame.samples), stretch):
        seen = samples[(first := max(start - _OVERLAP, 0)) : start + stretch + _OVERLAP]
        rows = 2 * (seen @ means.conj().T).real - power(means).sum(axis=1)
        found.append(viterbi(rows, trellis)[start - first :][:stretch])
    return np.concatenate(found)[: len(frame.payload), None] // places % len(points)


def mmse(frame: Reception) -> Array:
    """The unbiased space-time MMSE equaliser, widely linear for real points, and a slicer."""
    taps, points = told_taps(frame), frame.constellation.points
    (antennas, users, memory), mean = taps.shape, points.mean()
    length = _SPAN * memory
    matrix = np.zeros((length, antennas, length + memory - 1, users), frame.samples.dtype)
    for t in range(length):
        matrix[t, :, t : t + memory] = taps.transpose(0, 2, 1)[:, ::-1]
    matrix = matrix.reshape(length * antennas, -1)
    real = real_matrix(matrix, np.iscomplexobj(points)).astype(float)
    parts, point_parts = 1 + np.iscomplexobj(matrix), 1 + np.iscomplexobj(points)
    loading = frame.noise_variance / parts / (points.var() / point_parts)
    before = (length - memory) // 2  # Samples before the first that a symbol shows in.
    own = real[:, (before + memory - 1) * users * point_parts :][:, : users * point_parts]
    weights = np.linalg.solve(real @ real.T + loading * np.eye(len(real)), own)
    weights /= np.sum(weights * own, axis=0)
    centred = np.pad(frame.with_tail - mean * taps.sum(axis=(1, 2)), ((before, length), (0, 0)))
    windows = sliding_window_view(as_parts(centred), length, axis=0)[len(frame.preamble) :]
    estimates = np.einsum(
        "nal,lak->nk", windows[: len(frame.payload)], weights.reshape(length, -1, own.shape[1])
    )
    return frame.constellation.nearest(from_parts(estimates, points) + mean)
