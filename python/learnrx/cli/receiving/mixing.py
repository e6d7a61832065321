"""Taking a recording down from its carrier, piece by piece."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ...core.arrays import Array
from ...files.recording import Recording

_CYCLES = 8  # Of its cut-off frequency, that the filter on the image reaches to either side.
_LONGEST_REACH = 2048  # Samples.
_KAISER = 6.0  # The image is 60 dB down.


def mixed_down(recording: Recording, carrier: float) -> Recording:
    """Complex samples with no delay, and the `carrier`, in cycles per sample, at frequency 0.

    Real samples lose their image at twice the carrier.
    """

    def mixed() -> Iterator[Array]:
        phase = 0.0  # In cycles.
        for chunk in recording.chunks():
            rotor = np.exp(-2j * np.pi * (phase + carrier * np.arange(len(chunk))))
            phase = (phase + carrier * len(chunk)) % 1
            with np.errstate(all="ignore"):
                samples = (chunk * rotor[:, None]).astype(np.complex64)
            yield samples

    def filtered() -> Iterator[Array]:
        taps = _low_pass(min(abs(carrier), 0.5 - abs(carrier)))
        run = edge = np.zeros((len(taps) // 2, recording.channels), np.complex64)
        for chunk in chain(mixed(), [edge]):
            run = np.concatenate([run[1 - len(taps) :], chunk])
            if len(run) >= len(taps):
                yield np.column_stack([np.convolve(column, taps, "valid") for column in run.T])

    chunks = mixed if recording.is_complex else filtered
    return replace(recording, chunks=chunks, is_complex=True, shapeless=False)


def _low_pass(cutoff: float) -> Array:
    """With a gain of 2, which makes up for the image. `cutoff` is in cycles per sample."""
    reach = min(math.ceil(_CYCLES / cutoff), _LONGEST_REACH)
    taps = np.sinc(2 * cutoff * np.arange(-reach, reach + 1)) * np.kaiser(2 * reach + 1, _KAISER)
    return (2 * taps / taps.sum()).astype(np.float32)
