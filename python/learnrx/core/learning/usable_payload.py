"""How much of a payload to learn from: up to the burst's end, and while the data varies."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..arrays import Array, power
from ..front_end.cleaning import HIGH_ENERGY
from ..front_end.power_steps import steady_length
from ..models.base import Model
from ..observation import Observation

LEAST_PAYLOAD = 32  # Symbols that are worth learning from: about as many as a short preamble has.
# The least share of symbols that do not repeat earlier ones. Text has more, and padding far less.
_LEAST_VARIED = 0.75


def burst_length(observation: Observation, pilots: int) -> int:
    """The symbols up to which the received power stays that of the first `pilots`.

    A payload of unknown length is followed by silence, noise or another burst.
    """
    samples = observation.samples[observation.span].astype(complex)
    samples = np.where(np.isfinite(samples), samples, np.nan)
    samples -= np.nanmean(samples[: pilots * observation.step], axis=0)
    powers = np.nan_to_num(power(samples)).reshape(len(observation.priors), -1).sum(axis=1)
    return steady_length(powers, pilots)


def usable_length(model: Model, decided: Observation, pilots: int) -> int:
    """The symbols up to which the model fits its decisions equally well, and those keep varying.

    A change in the model's errors shows the end of a burst, even if something as loud follows.
    Repeated data is cut off because the evidence assumes random data: on a long run, it would
    favour a model that cannot tell the symbols apart. Decisions with large errors do not count as
    repeats, since a poor model may decide random data to be constant.
    """
    errors = _error_energies(model, decided)[pilots:]
    errors = errors[: steady_length(errors, LEAST_PAYLOAD)]
    is_new = (decided.priors.contexts == np.arange(len(decided.priors)))[pilots:][: len(errors)]
    is_new |= uniform_filter1d(errors, LEAST_PAYLOAD) > HIGH_ENERGY * model.reference.noise
    is_varied = is_new.cumsum() >= _LEAST_VARIED * np.arange(1, len(is_new) + 1)
    return pilots + int(np.flatnonzero(is_varied).max(initial=-1)) + 1


def _error_energies(model: Model, decided: Observation) -> Array:
    """The squared error of each symbol's sample, once a slowly turning phase is taken off."""
    positions, symbols = decided.priors.known_branches(model.memory)
    signal, energies = model.equalised(decided), np.zeros(len(decided.priors))
    values = signal.numbers(signal.values, positions)
    expected = signal.numbers(model.expected(model.branches(symbols)).T, slice(None))
    if np.iscomplexobj(values):
        turns = uniform_filter1d((values * expected.conj()).sum(axis=1), LEAST_PAYLOAD)
        expected = expected * np.exp(1j * np.angle(turns))[:, None]
    energies[positions] = power(values - expected).sum(axis=1) * (signal.trust[positions] == 1)
    return energies
