"""DeepSIC's networks for users with echoes. `decoding.multipath` says what their inputs are."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, from_parts
from ..decoding.base import Request
from ..decoding.multipath import MultipathDecoder, Settings
from ..estimation.selection import MAX_EXAMPLES
from ..front_end import Alignment, Filter
from ..likelihoods.base import Examples
from ..models.multipath import MultipathModel
from ..observation import Observation, Priors
from ..torch_tools import Cancel, training
from .augmentation import SYNTHETIC_EXAMPLES
from .multiuser_fit import DeepSicFit


def with_networks(
    model: MultipathModel, pilots: Observation, fit: DeepSicFit, settings: Settings, cancel: Cancel
) -> MultipathModel:
    """Networks that correct the cancellation where they help or, as "network", decide alone."""
    pilots = pilots.latest(MAX_EXAMPLES)
    symbols, signal = pilots.priors.symbols, model.equalised(pilots)
    is_valid = (signal.trust[: len(symbols)] == 1) & pilots.priors.is_certain
    values = np.where(is_valid[:, None], signal.values.T[: len(symbols)], np.nan)
    examples, probabilities = _examples(model, values, symbols, settings)
    if fit.model != "network":
        return fit.corrected(model, examples, probabilities, cancel)
    trainer, order = training("deepsic"), model.constellation.order
    if fit.recipe.schedule != "fast":
        networks = trainer.train_alone(fit.recipe, examples, order, cancel)
    else:  # Random symbols through the taps, with noise that is drawn from the residuals.
        rng, skip = np.random.default_rng(fit.recipe.seed), model.memory - 1
        noise = (values[skip:] - _response(model, symbols))[is_valid[skip:]]
        sent = rng.integers(order, size=(SYNTHETIC_EXAMPLES + skip, model.users), dtype=np.uint8)
        made = _response(model, sent) + noise[rng.integers(len(noise), size=SYNTHETIC_EXAMPLES)]
        synthetic = _examples(model, made, sent[skip:], settings)[0]
        networks = trainer.train_helped(fit.recipe, synthetic, examples, order, cancel)
    return replace(model, name="network", networks=networks)


def _response(model: MultipathModel, symbols: Array) -> Array:
    """The mean samples that depend on these symbols alone."""
    known = Priors.known(symbols, model.constellation.order)
    return model.expected(known.known_branches(model.memory)[1])


def _examples(
    model: MultipathModel, values: Array, symbols: Array, settings: Settings
) -> tuple[Examples, Array]:
    """Detect whitened samples that end at t = 0, blind to their `symbols`. Then label the slots."""
    unchanged = np.eye(len(model.whitener), dtype=model.whitener.dtype)
    front = Filter(unchanged[:, None], level=float(np.nanstd(values)) * len(unchanged))
    whitened = replace(model, filter=front, alignment=Alignment.of(0 * unchanged[0]))
    settings = Settings(settings.iterations, settings.schedule, gives_inputs=True)
    decoder = MultipathDecoder(whitened.later(-len(values)), Request(), settings, lambda *_: [])
    samples = from_parts(values, unchanged)
    inputs, probabilities = decoder.feed(samples, samples[:0])
    slots = np.arange(model.memory, len(values) - model.lags)
    slots = slots[~np.isnan(values[slots, 0])]
    labels = symbols[slots[:, None] - model.delays, np.arange(model.users)]
    return Examples(inputs[slots], labels, np.ones(len(slots)), slots), probabilities[slots]
