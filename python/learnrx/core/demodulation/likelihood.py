"""A likelihood beyond taps and Gaussian noise, learned from the posteriors of a lasting signal."""

import numpy as np

from ..arrays import Array, power
from ..constellation import Constellation
from ..front_end.band_edges import SEGMENT
from ..learning.network_fit import NetworkFit
from ..likelihoods.base import Examples
from ..likelihoods.parametric import Choice, fit_parametric
from ..likelihoods.table import Table
from ..models.trellis import regressors_of
from ..search.bcjr import drawn_path
from .equaliser import Equaliser
from .link import Link
from .window import Estimate

LINEAR_GAUSSIAN = "linear means, Gaussian noise"

# Symbols per fit. The first fit is made once they have been output. Chosen by trial.
_EXAMPLES = 4096
# The most symbols between fits. Until then, each pause is four times the symbols seen.
# Chosen by trial.
_LONGEST_PAUSE = 1 << 19
# Nats per symbol that "auto" asks of a model, since it costs a second search. Chosen by trial.
_MIN_GAIN_NATS = 0.02
# A squared change of the target beyond this share of the error variance needs a new fit.
# Chosen by trial.
_MAX_TARGET_CHANGE = 0.25
# The symbols' mean posterior variance below which no decision would change. Chosen by trial.
_SETTLED_VARIANCE = 1e-4
# Errors with this many times the Gaussian kurtosis are heavy-tailed. Chosen by trial.
_HEAVY_KURTOSIS_RATIO = 1.5


class LearnedLikelihood:
    """Rescores a window for its output. The iteration itself stays with the equaliser's metric.

    Attributes:
        name: What the status calls the model.
        detail: Its parts in words.
    """

    def __init__(self, link: Link, model: str, seed: int) -> None:
        self._link, self._model, self._seed = link, model, seed
        self.forget()

    def forget(self) -> None:
        self._learned: tuple[Table, Equaliser] | None = None
        self._outputs: list[Array] = []
        self._seen, self._due = 0, _EXAMPLES
        self.name, self.detail = "parametric", LINEAR_GAUSSIAN

    def probabilities(self, estimate: Estimate, span: slice) -> Array:
        """The probabilities of the symbols in `span`, which are output and may be trained on."""
        link, equaliser = self._link, estimate.state.equaliser
        if self._learned is not None:
            fitted = self._learned[1]
            moved = (
                power(equaliser.target - fitted.target).sum() > _MAX_TARGET_CHANGE * fitted.error
            )
            if moved or not 0.5 < equaliser.error / fitted.error < 2:
                self.forget()
        self._seen += span.stop - span.start
        is_collecting = self._seen > self._due - _EXAMPLES
        if (
            is_collecting
            and self._model == "auto"
            and not self._outputs
            and _is_gaussian(estimate, span)
        ):
            self._due, is_collecting = self._seen + 2 * _EXAMPLES, False
        if is_collecting:
            self._outputs.append(link.seen(estimate.outputs)[span])
        if self._seen >= self._due:
            self._learn(equaliser)
        if self._learned is None:
            return estimate.probabilities[span]
        trust = np.ones(len(estimate.variances))
        return link.posteriors(link.metrics(self._learned[0], estimate.outputs, trust))[span]

    def _learn(self, equaliser: Equaliser) -> None:
        """Fit to symbols drawn under the equaliser's model, and then to those under that fit.

        There are no further rounds. Without pilots to hold it, a flexible model would drift to one
        that explains the samples better, but whose branches are no longer the sent symbols.
        """
        link = self._link
        outputs = np.concatenate(self._outputs)
        self._outputs, self._due = [], self._seen + min(4 * self._seen, _LONGEST_PAUSE)
        samples = outputs.astype(np.result_type(outputs, float))

        def fitted(table: Table) -> tuple[Choice, Examples]:
            rows = table.log_likelihoods(link.trellis, outputs)
            branches = drawn_path(rows, link.trellis, None, self._seed)
            examples = Examples(samples, branches, np.ones(len(rows)), np.arange(len(rows)))
            return fit_parametric(examples, link.trellis, link.points), examples

        choice, examples = fitted(link.table(equaliser))
        if choice.advantage >= _MIN_GAIN_NATS:
            choice, examples = fitted(Table.of(choice.gaussian))
        if self._model == "network":
            regressors = regressors_of(Constellation(link.points), link.trellis)
            fit = NetworkFit("network", "fast", self._seed, False, link.trellis, regressors, None)
            choice = fit.embedded(choice, examples).choice._replace(detail="classifier")
        elif self._model == "auto" and choice.advantage < _MIN_GAIN_NATS:
            self._learned, self.name, self.detail = None, "parametric", LINEAR_GAUSSIAN
            return
        table = Table.tabulate(choice.likelihood, choice.gaussian, samples)
        self._learned, self.name, self.detail = (table, equaliser), choice.name, choice.detail


def _is_gaussian(estimate: Estimate, span: slice) -> bool:
    """Whether no gain shows: decisions are few or certain, or errors alike on all branches."""
    if span.stop - span.start < SEGMENT or estimate.spreads[span].mean() < _SETTLED_VARIANCE:
        return True
    errors, outputs = estimate.errors[span], estimate.outputs[span]
    energies = power(errors)
    levels = errors + (outputs if np.iscomplexobj(errors) else outputs.real)
    kurtosis = np.mean(energies**2) / energies.mean() ** 2 / (3 - np.iscomplexobj(errors))
    pairs = [(energies, levels.real), (energies, power(levels)), (errors.real, power(levels))]
    likeness = max(abs(np.corrcoef(*pair)[0, 1]) for pair in pairs)
    return bool(kurtosis < _HEAVY_KURTOSIS_RATIO and not likeness**2 > 2 * _MIN_GAIN_NATS)
