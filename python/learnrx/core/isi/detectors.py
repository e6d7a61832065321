"""ViterbiNet and BCJRNet, and the learned likelihood that they share."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import flag, one_of, whole_number
from ..errors import ModelFileError, TrainingError
from ..link.detector import Decoder, Detector, Followed, Pilots
from ..torch_tools import has_torch, warm_up_torch
from .decoder import Plan, TrellisDecoder, longest_hop
from .following import follow
from .learning import MODELS, Learner, LikelihoodFitter
from .model import IsiModel, pack, unpack
from .network import RECIPES
from .search import RULED_OUT, Schedule
from .trellis import MAX_BRANCHES, Trellis, longest_memory
from .window import Window

MARGIN = 96  # Symbols before and after a preamble that a front end can reach.
_QUICK_PILOTS = 1024  # The stream waits for the model that stands in, so it takes no more.


class _IsiDetector(Detector[IsiModel]):
    """A detector for a channel with memory, whose likelihood is learned.

    Args:
        constellation: A name or the points.
        memory: The number of symbols that one sample depends on after the front end, or "auto".
        input_type: "float" or "complex"; by default that of the constellation.
        model: "parametric", "network" (the paper's) or "auto" (parametric, with a network where
            held-out pilots show that it helps). Or a function from (samples, branches, trellis)
            to a `Likelihood`.
        front_end: Learn the delay, and a channel-shortening filter where it helps.
        samples_per_symbol: 1, or 2 for a fractionally spaced front end.
        look_ahead: The most later symbols that a decision may wait for, `memory - 1` or more.
        tracking: Follow phase, gain and offset through the payload.
        online: Follow the taps too, for fading channels.
        max_branches: The largest trellis that `memory="auto"` may choose.
        recipe: How a network is trained: "fast", or exactly as in the "paper".
        seed: For the training of networks.
        llr_scale: A factor on the LLRs.
    """

    family = "isi"
    margin = MARGIN
    _product: str

    def __init__(
        self,
        constellation: Any,
        memory: int | str = 4,
        input_type: str | None = None,
        model: str | LikelihoodFitter = "auto",
        *,
        front_end: bool = True,
        samples_per_symbol: int = 1,
        look_ahead: int = 512,
        tracking: bool = True,
        online: bool = False,
        max_branches: int = 256,
        recipe: str = "fast",
        seed: int = 0,
        llr_scale: float = 1.0,
    ) -> None:
        super().__init__(constellation, input_type, seed, llr_scale)
        self._step = whole_number("samples_per_symbol", samples_per_symbol, 1, 2)
        self.item_shape = () if self._step == 1 else (self._step,)
        if not flag("front_end", front_end) and self._step > 1:
            raise ValueError("samples_per_symbol=2 needs front_end=True")
        memories = self._memories(memory, max_branches)
        budget = whole_number("look_ahead", look_ahead, memories[0] - 1)
        memories = [memory for memory in memories if memory - 1 <= budget]
        self._reach = min((budget - memories[-1] + 1) // 3, 64) if front_end else 0
        schedule_for = cache(partial(Schedule.within, budget - self._reach))
        self._plan = Plan(
            schedule_for, self._product, flag("tracking", tracking), flag("online", online)
        )
        hop = longest_hop(self.input_type == "complex", online)
        self.look_ahead = self._reach + schedule_for(memories[-1], hop).look_ahead
        self._learner = Learner(
            self.constellation,
            memories,
            model if callable(model) else one_of("model", model, MODELS),
            self._reach if front_end else None,
            one_of("recipe", recipe, RECIPES),
            self.seed,
            densities=self._product == "likelihoods",
        )

    def check_preamble(self, symbols: Array) -> None:
        if symbols.shape[1:] not in ((), (1,)):
            raise TrainingError(
                f"the preamble has {symbols.shape[1]} users, but this detector has one: use deepsic"
            )
        trellis = Trellis(self.constellation.order, self._learner.memories[0])
        if len(symbols) < (least := 3 * trellis.memory + 4):
            raise TrainingError(
                f"a preamble of {len(symbols)} symbols is too short for memory {trellis.memory}: "
                f"send at least {least}, and better 64 or more"
            )
        seen = np.unique(trellis.branches_of(symbols.ravel()))
        design = np.c_[self.constellation.points[trellis.symbols[seen]], np.ones(len(seen))]
        if np.linalg.matrix_rank(design) <= trellis.memory:
            raise TrainingError(
                f"the preamble is too repetitive to tell {trellis.memory} taps apart: use a "
                "random-looking one, as learnrx.make_preamble gives"
            )
        if self._learner.model == "network" and 2 * len(seen) < trellis.branches:
            raise TrainingError(
                f"the preamble visits only {len(seen)} of {trellis.branches} branches, too few "
                'for model="network": lengthen it, lower the memory or use model="auto"'
            )

    def learn(
        self, pilots: Sequence[Pilots], cancel: threading.Event | None = None, quick: bool = False
    ) -> IsiModel:
        if quick and (skip := len(pilots[0].symbols) - _QUICK_PILOTS) > 0:
            pilots = [Pilots(one.samples[skip:], one.symbols[skip:], one.margin) for one in pilots]
        return self._learner.learn(pilots, cancel, quick)

    def follow(self, model: IsiModel, pilots: Pilots, refine: bool) -> Followed:
        shifts = range(0)
        if self._learner.reach is not None:
            earliest = len(model.front.taps) - 1 - MARGIN * self._step
            shifts = range(earliest, (self._reach + 1) * self._step)
        return follow(model, pilots, self.constellation.points, refine, shifts)

    def open(self, model: IsiModel, lead: Pilots | None, ports: int) -> Decoder:
        window, known = Window(lead, self.missing(0), MARGIN), lead and lead.symbols.ravel()
        return TrellisDecoder(model, window, known, self._plan, partial(self._to_ports, ports))

    def pack(self, model: IsiModel) -> tuple[dict[str, Array], dict[str, Any]]:
        return pack(model)

    def unpack(self, arrays: dict[str, Array], settings: dict[str, Any]) -> IsiModel:
        model = unpack(arrays, settings, self.constellation)
        if model.trellis.memory not in self._learner.memories:
            raise ModelFileError(f"it needs memory={model.trellis.memory}")
        if model.front.last // self._step > self._reach:
            raise ModelFileError("its front end needs front_end=True and a larger look_ahead")
        return model

    def warm_up(self) -> None:
        if self._learner.model == "network" or (self._learner.model == "auto" and has_torch()):
            warm_up_torch()
        points = self.constellation.points
        rng = np.random.default_rng(0)
        symbols = rng.integers(len(points), size=128).astype(np.uint8)
        samples = self.missing(len(symbols) + 2 * MARGIN)
        samples[MARGIN:-MARGIN].T[:] = points[symbols] + 0.1 * points.std() * rng.random(
            len(symbols)
        )
        pilots = Pilots(samples, symbols, MARGIN)
        for memory in self._learner.memories:
            model = replace(self._learner, memories=[memory]).learn([pilots], None, quick=True)
            self.open(self.follow(model, pilots, True).model, pilots, 1).feed(samples, samples[:0])

    def _memories(self, memory: int | str, max_branches: int) -> list[int]:
        order = self.constellation.order
        budget = whole_number("max_branches", max_branches, order, MAX_BRANCHES)
        if isinstance(memory, str):
            if memory != "auto":
                raise ValueError(f'memory must be a whole number or "auto", not {memory!r}')
            return list(range(1, longest_memory(order, budget) + 1))
        return [Trellis(order, memory).memory]

    def _to_ports(self, ports: int, symbols: Array, probabilities: Any, /) -> list[Array]:
        if ports == 1:
            return [symbols]
        llrs = self.llr_scale * self.constellation.llrs(probabilities)
        return [symbols, llrs, probabilities][:ports]


class ViterbiNet(_IsiDetector):
    """The Viterbi algorithm on a learned likelihood: the most likely sequence of symbols."""

    ports = 1
    _product = "symbols"


class BCJRNet(_IsiDetector):
    """The BCJR algorithm on a learned likelihood: the probability of each symbol, and bit LLRs."""

    _product = "probabilities"


class LearnedLikelihood(_IsiDetector):
    """The learned step alone: `detect` gives log p(sample | branch), shape (n, branches).

    The density is in the units of the input. With `costs` it is negated, for gr-trellis.
    """

    ports = 1
    _product = "likelihoods"

    def __init__(
        self, constellation: Any, memory: int = 4, *more: Any, costs: bool = False, **options: Any
    ) -> None:
        if isinstance(memory, str):
            raise ValueError(f"memory sets the output's width: give a whole number, not {memory!r}")
        super().__init__(constellation, memory, *more, **options)
        self.trellis = Trellis(self.constellation.order, memory)
        self._sign = np.float32(-1 if flag("costs", costs) else 1)

    def output_types(self) -> list[np.dtype[Any]]:
        return [np.dtype(("f4", (self.trellis.branches,)))]

    def known(self, symbols: Array, ports: int) -> list[Array]:
        """Zero for the branches that agree with the preamble so far; the others are ruled out."""
        rows = np.zeros((len(symbols), self.trellis.branches), np.float32)
        for age, digits in enumerate(self.trellis.symbols.T):
            rows[age:][symbols.reshape(-1, 1)[: len(symbols) - age] != digits] = RULED_OUT
        return [self._sign * rows]

    def unknown(self, ports: int) -> list[Array]:
        return [np.zeros((1, self.trellis.branches), np.float32)]

    def _to_ports(self, ports: int, rows: Array, model: Any, /) -> list[Array]:
        rows += np.float32(model.log_scale)
        rows *= self._sign
        return [rows]
