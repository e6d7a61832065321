"""A sweep's receivers for coded payloads. Each gives the bits of the packets' data."""

from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.checks import whole_number
from ..core.coding.receiving import receive_packets
from ..core.coding.turbo import ITERATIONS, MAX_ITERATIONS, PRIOR_LIMIT
from ..core.errors import TrainingError
from ..core.isi import Trellis, bcjr, known_channel
from .scenario import Reception, bits_of


def turbo(frame: Reception, iterations: int = ITERATIONS, **options: Any) -> Array:
    """The turbo receiver, with the further options of its detector."""
    assert frame.layout is not None
    usual = {"input_type": frame.input_type, "antennas": frame.samples[0].size, "seed": frame.seed}
    link = frame.layout.frame, frame.layout.code, frame.with_tail, iterations
    try:
        packets = receive_packets(*link, **usual | options)[: frame.layout.frame.users]
    except TypeError as error:  # An option that its detector does not have.
        raise ValueError(str(error)) from None
    if not all(packet.data for packet in packets):
        raise TrainingError(packets[0].message)
    size = frame.layout.packet_bytes
    return bits_of([packet.data.ljust(size) for packet in packets], frame.preamble)


def turbo_known(frame: Reception, iterations: int = ITERATIONS) -> Array:
    """BCJR that is told the channel, with the same decoder."""
    layout, constellation, taps = frame.layout, frame.constellation, frame.estimates[0]
    if layout is None or taps.ndim > 1:
        raise ValueError("it is for channels with one user and one antenna")
    trellis, skip = Trellis(constellation.order, len(taps)), len(frame.preamble)
    model = known_channel(constellation, taps, frame.noise, frame.noise_variance, frame.dark_rate)
    rows, known = model.log_likelihoods(frame.samples), np.eye(constellation.order)[frame.preamble]
    priors = np.zeros((len(frame.payload), constellation.bits_per_symbol))
    for _ in range(whole_number("iterations", iterations, 1, MAX_ITERATIONS)):
        probabilities = bcjr(rows, trellis, np.r_[known, np.exp(constellation.log_priors(priors))])
        block, added = layout.decode((constellation.llrs(probabilities[skip:]) - priors).ravel(), 0)
        priors = added.clip(-PRIOR_LIMIT, PRIOR_LIMIT).reshape(priors.shape)
        data, is_valid = layout.opened(block > 0)
        if is_valid and layout.code.has_crc:
            break
    return bits_of([data.ljust(layout.packet_bytes)], frame.preamble)
