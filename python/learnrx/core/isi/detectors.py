"""ViterbiNet and BCJRNet, and the learned likelihood that they share."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ..arrays import TINY, Array, power
from ..checks import flag, one_of, real_number, whole_number
from ..decoding.base import Decoder, Request, Statistics
from ..decoding.rows import RowDecoder
from ..decoding.trellis import ROW_VALUES, Settings, TrellisDecoder
from ..errors import ModelFileError, TrainingError
from ..front_end.acquisition import MAX_DELAY, Acquisition
from ..front_end.resampling import MAX_SAMPLES_PER_SYMBOL, reach_of
from ..learning.decoded_frames import DecodedFrame
from ..learning.following import Followed, follow
from ..learning.likelihood_alignment import likelihood_alignments
from ..learning.linear import follow_linear
from ..learning.linear_kernel import Policy
from ..learning.payload import enough_pilots
from ..learning.trellis_fit import MODELS, LikelihoodFitter, TrellisFit
from ..learning.validation import Verdict
from ..link.detector import Detector
from ..models.base import Stored
from ..models.linear_run import LinearRun
from ..models.trellis import TrellisModel
from ..observation import Observation, Pool, Priors
from ..search.bcjr import drawn_path, log_evidence
from ..search.fast_trellis import RULED_OUT
from ..search.result import Search
from ..threads import thread_count
from ..torch_tools import RECIPES, Cancel, is_module, training, warm_up_torch
from ..trellis import MAX_BRANCHES, Trellis, longest_memory

MARGIN = 2 * MAX_DELAY  # Symbols before and after a preamble that a front end can reach.
LOOK_AHEAD = 512  # The default bound on the symbols that a decision waits for. A design limit.
MAX_SHIFT = 8  # Symbols by which the delay may move from one frame to the next. A design limit.
MAX_REACH = 64  # Symbols after its own that a filter may use: a third of the look-ahead at most.
MAX_ANTENNAS = 32  # A design limit.
_SYMBOLS_PER_THREAD = 65_536  # Of whole frames. They take some ten times as long as a hand-over.
_BLOCK_LENGTHS = {"float": 192, "complex": 128}  # Longer blocks gain no speed.


class _TrellisDetector(Detector[TrellisModel]):
    """A detector for a channel with memory, whose likelihood is learned.

    Args:
        constellation: A name or the points.
        memory: The number of symbols that one sample depends on after the front end, or "auto".
        input_type: "float" or "complex"; by default that of the constellation.
        model: "parametric", "network" or "auto" (a network where held-out pilots show that it
            helps). Or a function from (samples, branches, trellis) to a `Likelihood`. Or a
            `torch.nn.Module` from a sample's real parts to a logit for each branch, or its class.
        antennas: The length of a received vector. The front end combines them into one sample,
            and nulls what interferes on several.
        front_end: Learn the delay and, where they help, a shortening filter and far echoes.
        samples_per_symbol: Any number from 1. Above 1, the samples are resampled to 2 for a
            fractionally spaced front end, and `tracking` follows the symbol clock too.
        look_ahead: The most later symbols that a decision may wait for, `memory - 1` or more.
        tracking: Follow phase, gain and offset through the payload.
        online: Follow the taps too, for fading channels.
        max_branches: The largest trellis that `memory="auto"` may choose.
        recipe: For "network": this module's own ("fast"), exactly the "paper"'s, or the paper's
            network on a short schedule ("paper_fast").
        seed: For the training of networks.
        llr_scale: A factor on the LLRs.
        search: A function from (log_likelihoods, trellis, priors) to branch weights, to run in
            place of Viterbi or BCJR.
        learn_from_payload: Where the preamble is too short to do well alone, learn from the start
            of the payload too.
        threads: The most that decode side by side, with the same result. By default one a core.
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
        antennas: int = 1,
        front_end: bool = True,
        samples_per_symbol: float = 1,
        look_ahead: int = LOOK_AHEAD,
        tracking: bool = True,
        online: bool = False,
        max_branches: int = 256,
        recipe: str = "fast",
        seed: int = 0,
        llr_scale: float = 1.0,
        search: Search | None = None,
        learn_from_payload: bool = True,
        threads: int | None = None,
    ) -> None:
        super().__init__(constellation, input_type, seed, llr_scale)
        rate = real_number("samples_per_symbol", samples_per_symbol, 1, MAX_SAMPLES_PER_SYMBOL)
        self.samples_per_symbol, self.step = rate, 1 + (rate > 1)
        self.is_tracking = flag("tracking", tracking)
        self.antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
        width = self.step * self.antennas
        self.item_shape = () if width == 1 else (width,)
        if not flag("front_end", front_end) and self.step > 1:
            raise ValueError("samples_per_symbol above 1 needs front_end=True")
        memories = self._memories(memory, max_branches)
        budget = whole_number("look_ahead", look_ahead, memories[0] - 1)
        memories = [memory for memory in memories if memory - 1 <= budget]
        resampling = reach_of(rate) if rate > 1 else 0
        spare = max(budget - resampling - memories[-1] + 1, 0)
        reach = min(spare // 3, MAX_REACH) if front_end else 0
        blocks = spare - reach + memories[-1] - 1, _BLOCK_LENGTHS[self.input_type], self._product
        self._settings = Settings(
            *blocks,
            self.is_tracking,
            flag("online", online),
            thread_count(threads),
            self.antennas > 1 and self.decides,
        )
        self.look_ahead = resampling + reach + self._settings.schedule(memories[-1]).look_ahead
        if search is not None and not (callable(search) and len(memories) == 1):
            raise ValueError('search must be a function, and does not go with memory="auto"')
        self._search = search
        self.decodes_batches = self.decides and search is None and not online and width == 1
        self._allow_payload_learning(
            learn_from_payload, budget, LOOK_AHEAD, enough_pilots(memories[-1] * width)
        )
        if self.step > 1 and self.is_tracking:
            is_bounded = budget < LOOK_AHEAD
            self.clock_span = (
                min(budget, 2 * LOOK_AHEAD) - self.look_ahead - is_bounded * self.training_length
            )
        delays = (MAX_DELAY, MAX_SHIFT, reach) if front_end else (0, 0, 0)
        front = Acquisition(self.constellation.points, *delays, echoes=True)
        model = model if callable(model) else one_of("model", model, MODELS)
        if is_module(model):
            if len(memories) > 1:
                raise ValueError('a module as the model does not go with memory="auto"')
            parts = 1 + (self.input_type == "complex")
            branches = self.constellation.order ** memories[0]
            model = training("modules").checked(model, parts, branches, self.seed)
        options = one_of("recipe", recipe, RECIPES), self.seed, self._product == "likelihoods"
        self._fit = TrellisFit(self.constellation, front, memories, model, *options)

    @property
    def acquisition(self) -> Acquisition:
        return self._fit.acquisition

    def check_preamble(self, symbols: Array) -> None:
        if symbols.shape[1:] not in ((), (1,)):
            raise TrainingError(
                f"the preamble has {symbols.shape[1]} users, but this detector has one: use deepsic"
            )
        trellis = Trellis(self.constellation.order, self._fit.memories[0])
        if len(symbols) < (least := 3 * (trellis.memory + self.antennas) + 1):
            antennas = f" and {self.antennas} antennas" * (self.antennas > 1)
            raise TrainingError(
                f"a preamble of {len(symbols)} symbols is too short for memory {trellis.memory}"
                f"{antennas}: send at least {least}, and better {64 * self.antennas} or more"
            )
        seen = np.unique(trellis.branches_of(symbols.ravel()))
        design = np.c_[self.constellation.points[trellis.symbols[seen]], np.ones(len(seen))]
        if np.linalg.matrix_rank(design) <= trellis.memory:
            raise TrainingError(
                f"the preamble is too repetitive to tell {trellis.memory} taps apart: use a "
                "random-looking one, as learnrx.make_preamble gives"
            )
        is_free = is_module(self._fit.model) or (
            self._fit.model == "network" and self._fit.recipe != "fast"
        )
        if is_free and 2 * len(seen) < trellis.branches:
            raise TrainingError(
                f"the preamble visits only {len(seen)} of {trellis.branches} branches, too few "
                'for this network: lengthen it, lower the memory or use model="auto"'
            )

    def learn(self, pool: Pool, cancel: Cancel = None, quick: bool = False) -> TrellisModel:
        return self._fit.learn(pool, cancel, quick)

    def learn_on(
        self, model: TrellisModel, frames: Sequence[DecodedFrame], cancel: Cancel
    ) -> TrellisModel:
        return self._fit.learn_on(model, frames, cancel)

    def start_from(self, model: TrellisModel | None) -> None:
        self._fit = replace(self._fit, family=None if model is None else model.family)

    def expect_feedback(self) -> None:
        self._settings = self._settings._replace(is_conditional=True)

    def fit_family(self, channels: Iterable[tuple[Any, Any]]) -> "_TrellisDetector":
        """Learn a start from several channels, each a pair of samples and preamble as for `fit`.

        `fit`, or a block that loads it, then learns a like channel from few pilots.
        """
        self.fitted = self.learn_family([[self.pilots_in(*pair)] for pair in channels])
        self.start_from(self.fitted)
        return self

    def learn_family(self, pools: Sequence[Pool], **options: Any) -> TrellisModel:
        if len(pools) < 2:
            raise ValueError(f"a family needs two channels or more, not {len(pools)}")
        if len(self._fit.memories) > 1 or self._fit.model not in ("auto", "network"):
            raise ValueError('a family needs a number as its memory, and model="auto" or "network"')
        return self._fit.learn_family(pools, **options)

    def draw_symbols(self, model: TrellisModel, observation: Observation) -> Array:
        (rows,) = self._replay(self._open_rows, model, observation).outputs
        priors = observation.priors.probabilities[:, 0]
        return drawn_path(rows, model.trellis, priors, self.seed) // model.trellis.states

    def evidence(self, model: TrellisModel, observation: Observation) -> float:
        densities = partial(self._open_rows, is_conditional=False)
        (rows,), statistics = self._replay(densities, model, observation)
        priors = observation.priors.probabilities[:, 0]
        each, is_planar = model.log_jacobian, model.table.gaussian[1].any()
        if self.antennas > 1:  # Combiners drop dimensions, so each is held against Gaussian noise.
            signal = model.equalised(observation)
            spectrum = power(np.fft.fft(signal.numbers(signal.values, slice(len(rows)))[:, 0]))
            each = np.log(spectrum / len(rows) + TINY).mean() * (1 if is_planar else 0.5)
        elif model.filter.conjugate_taps is not None and not is_planar:
            # Its filter drops a dimension, which others have to explain: noise, at best.
            each = 2 * each - math.log(2 * math.pi * math.e * model.reference.noise) / 2
        each += (1 + is_planar) * statistics.gain_change(model.alignment)
        return log_evidence(rows, model.trellis, priors) + len(rows) * each

    def follow(self, model: TrellisModel, observation: Observation, refine: bool) -> Followed:
        if model.network is None:
            followed = follow(model, observation, self.acquisition, refine)
            if followed.verdict != Verdict.FAILS or not model.has_poor_means:
                return followed
        return follow(model, observation, self.acquisition, refine, likelihood_alignments)

    def follow_linear(
        self, model: TrellisModel, samples: Array, priors: Priors, policy: Policy
    ) -> LinearRun | None:
        is_open = self._fit.model in ("auto", "parametric")
        return follow_linear(model, samples, priors, self.acquisition, policy) if is_open else None

    def decode_run(
        self, run: LinearRun, request: Request, items: Array, spans: Array
    ) -> tuple[list[Array], list[Statistics]]:
        size, trellis, is_soft = int(spans[-1, 2] + spans[-1, 3]), run.start.trellis, self.ports > 1
        outputs = [
            np.zeros(size, np.uint8),
            np.full((size * is_soft, trellis.order), 1 / trellis.order, "f4"),
        ]
        model, symbols = run.last(), int(spans[:, 3].sum())
        groups = symbols * trellis.branches // (4 * ROW_VALUES) if is_soft else 0
        groups = max(groups, min(symbols // _SYMBOLS_PER_THREAD, self._settings.threads), 1)
        count = math.ceil(len(spans) / groups)

        def decoded(frames: slice) -> list[Statistics]:
            decoder = TrellisDecoder(model, request, self._settings, lambda *_: [])
            return decoder.decode_all(run.part(frames), items, spans[frames], outputs)

        tasks = (
            partial(decoded, slice(first, first + count)) for first in range(0, len(spans), count)
        )
        statistics = request.workers.run(tasks, self._settings.threads if groups > 1 else 1)
        return self.outputs(request.ports, *outputs), list(chain(*statistics))

    def open(self, model: TrellisModel, request: Request) -> Decoder:
        to_ports = partial(self.outputs, request.ports)
        if self._search is None:
            settings = self._settings
            if request.log_priors is not None and self.decides:
                settings = settings._replace(is_conditional=True)
            return TrellisDecoder(model, request, settings, to_ports)
        schedule = self._settings.schedule(model.memory)
        decoder = RowDecoder(model.trellis, schedule, self._search, request, to_ports)
        decoder.source = self._open_rows(model, request)
        return decoder

    def unpack(self, stored: Stored) -> TrellisModel:
        model = TrellisModel.unpack(stored)
        if model.filter.antennas != self.antennas:
            raise ModelFileError(f"it needs antennas={model.filter.antennas}")
        if model.memory not in self._fit.memories:
            raise ModelFileError(f"it needs memory={model.memory}")
        if model.filter.last // self.step > self._fit.acquisition.reach:
            raise ModelFileError("its front end needs front_end=True and a larger look_ahead")
        return model

    def warm_up(self) -> None:
        warm_up_torch(self._fit.model)
        for memory in self._fit.memories:
            self._rehearse(partial(replace(self._fit, memories=[memory]).learn, quick=True))

    def _open_rows(self, model: TrellisModel, request: Request, **changes: Any) -> Decoder:
        settings = self._settings._replace(product="likelihoods", **changes)
        return TrellisDecoder(model, request, settings, lambda rows, _: [rows])

    def _memories(self, memory: int | str, max_branches: int) -> list[int]:
        order = self.constellation.order
        budget = whole_number("max_branches", max_branches, order, MAX_BRANCHES)
        if isinstance(memory, str):
            if memory != "auto":
                raise ValueError(f'memory must be a whole number or "auto", not {memory!r}')
            return list(range(1, longest_memory(order, budget) + 1))
        return [Trellis(order, memory).memory]


class ViterbiNet(_TrellisDetector):
    """The Viterbi algorithm on a learned likelihood: the most likely sequence of symbols.

    `search.viterbi` holds it in the paper's form.
    """

    ports = 1
    _product = "symbols"


class BCJRNet(_TrellisDetector):
    """The BCJR algorithm on a learned likelihood: the probability of each symbol, and bit LLRs.

    `search.bcjr` holds it in the paper's form.
    """

    _product = "probabilities"


class LearnedLikelihood(_TrellisDetector):
    """The learned step alone: `detect` gives log p(sample | branch), shape (n, branches).

    The density is in the units of the input. With `costs` it is negated, for gr-trellis.
    """

    ports = 1
    decides = False
    _product = "likelihoods"

    def __init__(
        self, constellation: Any, memory: int = 4, *more: Any, costs: bool = False, **options: Any
    ) -> None:
        if isinstance(memory, str):
            raise ValueError(f"memory sets the output's width: give a whole number, not {memory!r}")
        super().__init__(constellation, memory, *more, **options)
        if self._search is not None:
            raise ValueError("search is no option of the likelihood alone")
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

    def outputs(self, ports: int, rows: Array, model: Any, /) -> list[Array]:
        rows += np.float32(model.log_scale)
        rows *= self._sign
        return [rows]
