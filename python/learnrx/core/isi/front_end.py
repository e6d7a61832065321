"""The front end: what is done to the samples before their likelihood is taken."""

import cmath
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from ..arrays import Array
from ..jit import jit, jit_inner

WILD = 100.0  # A sample this many times the usual size counts as missing, as NaN does.


class FrontEnd(NamedTuple):
    """A filter that moves the main tap into the trellis and shortens the channel.

    Symbol t gets Σ taps[k]·x[j + k] + mirror_taps[k]·conj(x[j + k]), with j = t·step + first,
    where x are the samples after `Alignment`. With one tap it is a plain delay.

    Attributes:
        taps: Of the samples' type.
        mirror_taps: The widely linear part; empty where it does not help.
        first: Where the filter starts, in samples after the symbol's own.
        cursor: The channel's first strong tap, in samples after `first`.
        step: Samples a symbol.
        noise: The variance left in the output, which says how much a missing sample matters.
    """

    taps: Array
    mirror_taps: Array
    first: int
    cursor: int
    step: int
    noise: float

    @property
    def last(self) -> int:
        return self.first + len(self.taps) - 1


class Alignment(NamedTuple):
    """What changes from frame to frame while the channel holds.

    The filter's input is (sample − offset)·gain·exp(−j·frequency·t), with t in symbols from the
    start of the payload, and `bias` is added to its output.
    """

    offset: complex
    gain: complex
    frequency: float
    bias: complex

    def after(self, symbols: int) -> "Alignment":
        """The same, with t counted from that many symbols later."""
        return self._replace(gain=self.gain * cmath.exp(-1j * self.frequency * symbols))


class Equalised(NamedTuple):
    """The front end's output for a run of symbols.

    Attributes:
        values: One for each symbol.
        turned: What they would be with the input turned by 90°; complex samples only.
        trust: 1 for a sound value, down to 0 as samples are missing from it.
    """

    values: Array
    turned: Array
    trust: Array

    @classmethod
    def empty(cls, count: int, sample_type: Any) -> "Equalised":
        return cls(
            np.empty(count, sample_type), np.zeros(count, sample_type), np.empty(count, "f4")
        )


def equalised(
    front: FrontEnd, alignment: Alignment, samples: Array, origin: int, count: int
) -> Equalised:
    """`count` symbols, the first of which is at `samples[origin]` and at t = 0."""
    out = Equalised.empty(count, samples.dtype)
    equalise(front, alignment, samples, origin, count, out)
    return out


@jit
def equalise(
    front: FrontEnd, alignment: Alignment, samples: Array, origin: int, count: int, out: Equalised
) -> None:
    """As `equalised`, into the start of `out`. Whatever lies outside `samples` is missing."""
    taps, mirror_taps, step = front.taps, front.mirror_taps, front.step
    values, turned = out.values, out.turned
    span = max((count - 1) * step + len(taps), 0)
    x, missing = _aligned(alignment, samples, origin + front.first, span, front.first, step)
    _filter(taps, x, step, count, values)
    bias = like(samples, alignment.bias)
    if np.iscomplexobj(samples):
        _filter(np.conj(mirror_taps), x, step, count, turned)
        for t in range(count):
            mirrored = np.conj(turned[t])
            turned[t] = like(samples, 1j) * (values[t] - mirrored)
            values[t] += mirrored
    for t in range(count):
        values[t] += bias
        out.trust[t] = 1.0
    if missing.any():
        _distrust(front, missing, count, out.trust)


@jit
def _aligned(
    alignment: Alignment, samples: Array, start: int, span: int, first: int, step: int
) -> tuple[Array, Array]:
    x, missing = np.zeros(span, samples.dtype), np.ones(span, np.bool_)
    low, high = min(max(-start, 0), span), max(min(len(samples) - start, span), 0)
    if low >= high:
        return x, missing
    source, inside, lost = samples[start + low : start + high], x[low:high], missing[low:high]
    offset, gain = like(samples, alignment.offset), like(samples, alignment.gain)
    for j in range(len(source)):
        inside[j] = (source[j] - offset) * gain
    if alignment.frequency:
        turn = cmath.exp(-1j * alignment.frequency / step)
        rotor = cmath.exp(-1j * alignment.frequency * (first + low) / step)
        for j in range(len(source)):
            inside[j] *= like(samples, rotor)
            rotor *= turn
    for j in range(len(source)):
        value = inside[j]
        lost[j] = not value.real * value.real + value.imag * value.imag < np.float32(WILD**2)
        inside[j] = like(samples, 0j) if lost[j] else value
    return x, missing


@jit_inner
def _filter(taps: Array, x: Array, step: int, count: int, out: Array) -> None:
    for t in range(count):
        out[t] = 0
    for k in range(len(taps)):
        tap = taps[k]
        if step == 1:  # Contiguous, so that it runs in vector lanes.
            for t in range(count):
                out[t] += tap * x[np.uint64(t + k)]
        else:
            for t in range(count):
                out[t] += tap * x[np.uint64(t * step + k)]


@jit
def _distrust(front: FrontEnd, missing: Array, count: int, trust: Array) -> None:
    """A missing sample was taken as the mean, which adds its variance to the noise."""
    energy = np.empty(len(front.taps))
    for k in range(len(energy)):
        mirror = abs(front.mirror_taps[k]) if len(front.mirror_taps) else 0.0
        energy[k] = abs(front.taps[k]) ** 2 + mirror**2
    whole = energy.sum()
    for t in range(count):
        lost = 0.0
        for k in range(len(energy)):
            lost += energy[k] * missing[np.uint64(t * front.step + k)]
        trust[t] = (1 - lost / whole) * front.noise / (front.noise + lost)


def like(samples: Array, value: complex) -> Any:
    """`value` in the type of `samples`: its real part, if those are real."""
    return samples.dtype.type(value if np.iscomplexobj(samples) else value.real)


@overload(like, strict=False)
def _like(samples: Any, value: Any) -> Any:
    if isinstance(samples.dtype, types.Complex):
        return lambda samples, value: np.complex64(value)
    return lambda samples, value: np.float32(value.real)
