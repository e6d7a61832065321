"""Gain, carrier, offset and delay: what changes from frame to frame while the channel stays."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, power
from .linear import as_parts

_EVIDENCE = 8.0  # The log-likelihood that a new estimate must win before it replaces an old one.


class Alignment(NamedTuple):
    """gain · exp(−j · turn · t) · (y − offset) is what the channel model describes.

    The time t is 0 at the first item of the payload. `turn` is in radians a symbol. The sample
    y comes `delay` items after its symbol's position in the frame.
    """

    offset: Array
    gain: complex = 1.0
    turn: float = 0.0
    delay: int = 0

    def apply(self, samples: Array) -> Array:
        """Align the samples of a whole preamble."""
        if not np.iscomplexobj(samples):
            return self.gain.real * (samples - self.offset)
        return self.gain * _carrier(-self.turn, len(samples)) * (samples - self.offset)


def remove_carrier(points: Array, samples: Array, sound: Array) -> tuple[float, Array]:
    """The carrier offset of a first preamble, and its samples without it."""
    if not np.iscomplexobj(samples) or sound.sum() < 4 * (points.shape[1] + 1):
        return 0.0, samples
    basis = np.linalg.qr(_centred(points, sound))[0]
    signal = _centred(samples, sound)
    signal /= np.maximum(np.sqrt(power(signal).mean(axis=0)), 0.100)
    turn = _strongest_turn(basis, signal, power(signal).sum(), np.count_nonzero(signal))
    if not turn:
        return 0.0, samples
    design = np.column_stack([np.ones(len(points)), _carrier(turn, len(points)) * points])
    offset = np.linalg.lstsq(design[sound], samples[sound], rcond=None)[0][0]
    return turn, Alignment(offset, 1.0, turn).apply(samples) + offset


def realign(
    previous: Alignment,
    expected: Array,
    samples: Array,
    sound: Array,
    whitener: Array,
    with_carrier: bool,
) -> Alignment | None:
    """The alignment that takes a later preamble's `samples` to the `expected` ones, if any does.

    Every estimate adds noise, so a previous value stays unless this preamble contradicts it.
    """
    turn = 0.0
    received = _centred(samples, sound) @ whitener.T
    if with_carrier and np.iscomplexobj(samples):
        template = _centred(expected, sound) @ whitener.T
        match = (received * template.conj()).sum(axis=1, keepdims=True)
        basis = np.full(match.shape, 1 / np.linalg.norm(template))
        turn = _strongest_turn(basis, match, power(received).sum(), np.count_nonzero(received))
        expected = expected * _carrier(turn, len(expected))
    template = _centred(expected, sound) @ whitener.T
    energy = power(template).sum()
    scale = np.vdot(template, received) / energy
    noise = power(received - scale * template).sum() / np.count_nonzero(as_parts(template))
    if not power(scale) * energy > 25 * noise:
        return None
    if power(scale - 1 / previous.gain) * energy < 2 * _EVIDENCE * noise:
        scale = 1 / (previous.gain if np.iscomplexobj(samples) else previous.gain.real)
    offset = (samples - scale * expected)[sound].mean(axis=0)
    moved = sound.sum() * power(whitener @ (offset - previous.offset)).sum()
    if moved < 2 * (as_parts(offset).size + _EVIDENCE) * noise:
        offset = previous.offset
    return Alignment(offset, complex(1 / scale), turn, previous.delay)


def same_channel(sent: Array, residual: Array, pilots_before: int, level: float = 1.0) -> bool:
    """Whether a later preamble fits a model made from `pilots_before` pilots.

    Args:
        sent: The real parts of its points.
        residual: The real parts of what the model does not explain, whitened.
        pilots_before: With few of them, some misfit is the model's own error.
        level: The mean square of that residual on them.
    """
    count, antennas = len(sent), np.count_nonzero(residual.any(axis=0))
    if not antennas:
        return True
    sent, residual = sent - sent.mean(axis=0), residual - residual.mean(axis=0)
    explained = power(sent @ np.linalg.lstsq(sent, residual, rcond=None)[0]).sum()
    parameters = sent.shape[1] * antennas
    spare = max((count - 1) * antennas - parameters, 1)
    noise = max((power(residual).sum() - explained) / spare, 0.1)
    by_chance = (parameters + 6 * np.sqrt(2 * parameters)) * (1 + count / pilots_before)
    matrix_holds = explained < max(noise, level) * (by_chance + 0.02 * count * antennas)
    slack = np.log(1.15) + 6 * np.sqrt(1 / spare + 1 / (pilots_before * antennas))
    return bool(matrix_holds and abs(np.log(noise / max(level, 0.1))) < slack)


def _carrier(turn: float, count: int) -> Array:
    return np.exp(1j * turn * np.arange(-count, 0))[:, None]


def _centred(values: Array, sound: Array) -> Array:
    return (values - values[sound].mean(axis=0)) * sound[:, None]


def _strongest_turn(basis: Array, signal: Array, energy: float, count: int) -> float:
    """The turn at which `basis` explains most of `signal`, or 0 if none clearly beats that.

    `energy` is that of the `count` samples behind `signal`, and tells the noise.
    """
    step = min(max(len(signal) // 64, 1), 64)
    pieces = len(signal) // step
    basis, signal = (part[: pieces * step].reshape(pieces, step, -1) for part in (basis, signal))
    size = 8 << pieces.bit_length()
    spectrum = np.zeros(size)
    for column in np.moveaxis(basis.conj(), -1, 0):
        sums = np.einsum("ps,psa->ap", column, signal)
        spectrum += power(np.fft.fft(sums, size)).sum(axis=0)
    peak = int(spectrum.argmax())
    left, middle, right = spectrum[[peak - 1, peak, (peak + 1) % size]]
    spare = max(count - basis.shape[-1] * signal.shape[-1], 1)
    noise = max(energy - middle, 1e-6 * energy) / spare
    slope, bend = (right - left) / 2, 2 * middle - left - right
    if not bend > 0 or middle + slope**2 / (2 * bend) - spectrum[0] < _EVIDENCE * noise:
        return 0.0
    cycles = ((peak + slope / bend) / size + 0.5) % 1 - 0.5
    return float(2 * np.pi * cycles / step)
