"""Training `search.deepsic.DeepSicNetwork`: end to end by (16), or sequentially by (17).

Examples hold whitened real parts. Importing this file imports PyTorch.
"""

import copy

import numpy as np
import torch
from torch import Tensor, nn

from ..arrays import Array
from ..likelihoods.base import Examples
from ..search.deepsic import DeepSicNetwork, Iteration, cross_entropy
from ..search.fast_deepsic import Networks, Recipe
from ..torch_tools import Cancel, minimise, one_cycle, one_thread, parameter

_PAPER_RATES = [5e-3] * 300  # The authors' PyTorch code, with all pilots in every step.
# The fast schedule: the fewest steps that made no more errors than the paper's on its channels.
_BATCH, _PEAK_RATE = 256, 0.02
_STEPS, _FIRST_STEPS, _END_TO_END_STEPS, _PROBE_STEPS = 300, 200, 600, 150
_HELD_OUT = 0.2
_EVIDENCE = 4.0  # Nats that networks must win on the held-out examples, and half that each further.
_SHARES = 0.0, 0.25, 0.5, 0.75, 1.0  # Of their correction. The best on those examples is kept.
_LEAST_DEVIATION = 1e-3  # Of a whitened part. A dead antenna has none.


@one_thread()
def train_alone(recipe: Recipe, examples: Examples, order: int, cancel: Cancel) -> Networks:
    """The paper's DeepSIC, from uniform beliefs."""
    uniform = np.full((*examples.branches.shape, order), 1 / order)
    trainer = _Trainer(recipe, examples, uniform, cancel, corrects=False)
    if recipe.method == "end_to_end":
        iterations = [trainer.new_iteration() for _ in range(recipe.iterations)]
        return trainer.export(trainer.train_together(iterations, _END_TO_END_STEPS))
    iterations = []
    while len(iterations) < recipe.iterations:
        iterations = trainer.train_next(iterations, _STEPS if iterations else _FIRST_STEPS)
    return trainer.export(iterations)


@one_thread()
def correct(recipe: Recipe, examples: Examples, start: Array, cancel: Cancel) -> Networks | None:
    """Networks that correct the probabilities `start`, as far as held-out examples bear them out.

    One network for each user shows first, and cheaply, whether there is anything to correct.
    """
    trainer = _Trainer(recipe, examples, start, cancel, corrects=True)
    iterations = trainer.train_next([], _PROBE_STEPS)
    best = *trainer.assess(iterations), iterations
    if best[0] < _EVIDENCE:
        return None
    if recipe.method == "end_to_end":
        copies = [copy.deepcopy(iterations[0]) for _ in range(recipe.iterations)]
        iterations = trainer.train_together(copies, _STEPS)
        best = max(best, (*trainer.assess(iterations), iterations), key=lambda entry: entry[0])
    while len(iterations) < recipe.iterations:
        iterations = trainer.train_next(iterations, _STEPS)
        gain, share = trainer.assess(iterations)
        if gain < best[0] + _EVIDENCE / 2:
            break
        best = gain, share, iterations
    return trainer.export(best[2], share=best[1])


class _Trainer:
    """The examples as shuffled tensors, and the steps that use them."""

    def __init__(
        self, recipe: Recipe, examples: Examples, start: Array, cancel: Cancel, corrects: bool
    ) -> None:
        (samples, symbols, weights, _), (count, users, order) = examples, start.shape
        self._recipe, self._cancel, self._corrects = recipe, cancel, corrects
        self._rng = np.random.default_rng(recipe.seed)
        self._count = count - int(count * _HELD_OUT * corrects)
        self._centre, self._scale = samples.mean(axis=0), samples.std(axis=0).clip(_LEAST_DEVIATION)
        shuffle = self._rng.permutation(count)

        def tensor(values: Array) -> Tensor:
            return torch.from_numpy(np.moveaxis(values[shuffle], 0, -1).astype(np.float32, "C"))

        self._samples = tensor((samples - self._centre) / self._scale)
        self._weights = tensor((symbols[..., None] == np.arange(order)) * weights[:, None, None])
        self._start = self._beliefs = tensor(np.log(start))  # The latter feed the next iteration.
        sizes = Networks.shapes(recipe.architecture, 1, users, order, samples.shape[1])
        self._shapes = [shape[1:] for shape in sizes]

    def new_iteration(self) -> Iteration:
        """Random networks. Those that correct begin by changing nothing."""
        layers = [self._rng.uniform(-1, 1, shape) / shape[-1] ** 0.5 for shape in self._shapes[:3]]
        layers[-1] *= not self._corrects
        skip = torch.full(self._shapes[3], float(self._corrects))
        return Iteration([parameter(layer) for layer in layers if layer.size], skip)

    def train_next(self, earlier: list[Iteration], steps: int) -> list[Iteration]:
        """Train one more iteration on the output of the `earlier` ones (17)."""
        if earlier:
            self._beliefs = earlier[-1](self._samples, self._beliefs, self._start).detach()
        is_warm = earlier and self._recipe.schedule == "fast"
        iteration = copy.deepcopy(earlier[-1]) if is_warm else self.new_iteration()
        self._minimise(iteration, [self._samples, self._beliefs, self._start], steps)
        return [*earlier, iteration]

    def train_together(self, iterations: list[Iteration], steps: int) -> list[Iteration]:
        """Minimise the cross-entropy after the last of `iterations` (16)."""
        self._minimise(DeepSicNetwork(iterations), [self._samples, self._start], steps)
        return iterations

    @torch.no_grad()
    def assess(self, iterations: list[Iteration]) -> tuple[float, float]:
        """The log-likelihood won on the held-out examples, and the share that wins it."""
        start, weights = self._start[..., self._count :], self._weights[..., self._count :]
        change = DeepSicNetwork(iterations)(self._samples[:, self._count :], start) - start
        corrected = ((start + share * change).log_softmax(1) for share in _SHARES)
        losses = [float(cross_entropy(beliefs, weights)) for beliefs in corrected]
        return losses[0] - min(losses), _SHARES[np.argmin(losses)]

    def export(self, iterations: list[Iteration], share: float = 1.0) -> Networks:
        """The weights, with the scaling of the inputs and the `share` folded into them."""
        by_layer = zip(*([*one.layers, one.skip] for one in iterations), strict=True)
        first, *middle, last, skip = (torch.stack(layer).detach().numpy() for layer in by_layer)
        first *= iterations[0].mask.numpy()
        antennas = len(self._scale)
        first[..., :antennas] /= self._scale
        first[..., -1] -= first[..., :antennas] @ self._centre
        last[-1] *= share
        skip[-1] = 1 - share + share * skip[-1]
        no_middle = np.zeros((len(iterations), *self._shapes[1]), np.float32)
        return Networks(first, middle[0] if middle else no_middle, last, skip)

    def _minimise(self, module: nn.Module, inputs: list[Tensor], steps: int) -> None:
        size, rates = min(_BATCH, self._count), one_cycle(_PEAK_RATE, steps)
        if self._recipe.schedule == "paper":
            size, rates = self._count, _PAPER_RATES
        firsts = self._rng.integers(self._count - size + 1, size=len(rates))

        def loss(step: int) -> Tensor:
            *batch, weights = (x.narrow(-1, firsts[step], size) for x in (*inputs, self._weights))
            return cross_entropy(module(*batch), weights) / size

        minimise([x for x in module.parameters() if x.requires_grad], loss, rates, self._cancel)
