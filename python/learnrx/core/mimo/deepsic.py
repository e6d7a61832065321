"""DeepSIC: soft interference cancellation whose stages are learned from a preamble."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

from .. import torch_tools
from ..arrays import Array
from ..checks import flag, one_of, whole_number
from ..decoding import multipath
from ..decoding.base import Decoder, Request
from ..decoding.multiuser import DeepSicDecoder, Settings
from ..errors import ModelFileError, TrainingError
from ..estimation.selection import is_worth
from ..learning.following import Followed
from ..learning.identifiability import check_echoes, points_used
from ..learning.multipath_fit import MultipathFit
from ..learning.multipath_networks import with_networks
from ..learning.multiuser_fit import DeepSicFit, LinearFit
from ..learning.payload import enough_pilots
from ..models.base import Stored
from ..models.multipath import MAX_MEMORY, MultipathModel, input_count
from ..models.multiuser import DeepSicModel
from ..observation import Observation, Pool
from ..search.fast_deepsic import WIDTHS, Networks, Recipe
from ..search.fast_trellis import Schedule
from ..torch_tools import RECIPES, Cancel, is_module, warm_up_torch
from .base import MAX_ITERATIONS, MultiuserDetector

MODELS = ("auto", "network", "parametric")
METHODS = ("sequential", "end_to_end")
MAX_WEIGHTS = 10_000_000  # A design limit on the networks' weights: 40 MB in float32.
MAX_DELAY = 32  # A design limit on how early or late the samples may be, in symbols.
MAX_TAPS = 128  # A design limit on users times memory.

# Nats per vector by which the model of unsynchronised users must win, since it has no antenna
# curves. Chosen by trial.
_UNSYNCHRONISED_LEAD = 0.1
# Symbols per block of the search for unsynchronised users, without memory and with it.
# Chosen by trial.
_BLOCK_LENGTHS = 8, 96


class DeepSIC(MultiuserDetector[DeepSicModel]):
    """The learned multiuser detector of Shlezinger, Fu and Eldar, with a model to start from.

    `search.deepsic` holds its networks in the paper's form. Arguments that are not listed are as
    for `ViterbiNet`.

    Args:
        users: The length of a vector of symbols.
        antennas: The length of a received vector.
        training: "sequential" trains the networks one iteration after the other, "end_to_end" all
            together.
        memory: The symbols of each user that one sample depends on. Each user may have a delay and
            a carrier offset of its own. `search.propagation` then does the cancellation.
        iterations: The paper's Q.
        model: "network" is the paper's networks alone. "parametric" cancels with a fitted matrix,
            and fits each antenna's distortion and noise where the pilots show any. "auto" adds
            networks that correct that result, as far as held-out pilots bear them out. A
            `torch.nn.Module`, or its class, is copied for each user and iteration. It gets the
            samples' parts and the other users' beliefs, and gives a logit for each point.
        architecture: "compact" has one hidden layer of 60 units, "deep" two of 100 and 50. "auto"
            takes "deep" where the paper's recipes train the networks alone and sequentially.
        recipe: "paper" takes the authors' 300 steps on all pilots, and "paper_fast" small batches
            of them. "fast" also draws synthetic examples for "network" from a parametric model.
        tracking: Follow gain and carrier phase through the frame.
        online: Keep learning the matrix from confident decisions, for channels that fade.
        look_ahead: The longest delay of the samples that is looked for. A decision waits for as
            many items as the delay that was found and, with memory, for a block of the search.
    """

    family = "deepsic"
    max_delay = MAX_DELAY
    _model_type = DeepSicModel

    def __init__(
        self,
        constellation: Any,
        users: int,
        antennas: int,
        input_type: str | None = None,
        training: str = "sequential",
        *,
        memory: int = 1,
        iterations: int = 5,
        model: Any = "auto",
        architecture: str = "auto",
        recipe: str = "fast",
        tracking: bool = True,
        online: bool = False,
        look_ahead: int = MAX_DELAY,
        seed: int = 0,
        llr_scale: float = 1.0,
        learn_from_payload: bool = True,
    ) -> None:
        super().__init__(constellation, input_type, seed, llr_scale)
        self._set_sizes(users, antennas)
        module = model if is_module(model) else None
        self.model = model = "network" if module is not None else one_of("model", model, MODELS)
        self.tracking, self.online = flag("tracking", tracking), flag("online", online)
        self.look_ahead = self.longest_delay = min(
            whole_number("look_ahead", look_ahead), MAX_DELAY
        )
        self.memory = memory = whole_number("memory", memory, 1, MAX_MEMORY)
        if memory > 1 and self.users * memory > MAX_TAPS:
            raise ValueError(
                f"users × memory must be at most {MAX_TAPS}, not {self.users * memory}"
            )
        enough = enough_pilots(self.users * memory)
        self._allow_payload_learning(learn_from_payload, look_ahead, MAX_DELAY, enough)
        self.margin = MAX_DELAY + 2 * (memory - 1)
        # Without memory, a block must fit into the look-ahead too.
        blocks = Schedule(min(_BLOCK_LENGTHS[0], self.look_ahead + 1), 0)
        latest = self.look_ahead - blocks.look_ahead
        if memory > 1:
            blocks, latest = Schedule(_BLOCK_LENGTHS[1], 4 * memory), self.look_ahead
            self.look_ahead += blocks.look_ahead
        delays = range(-MAX_DELAY, latest + 1)
        self._multipath = MultipathFit(
            self.constellation, memory, delays, self.tracking or self.online
        )
        if one_of("architecture", architecture, ("auto", *WIDTHS)) == "auto":
            is_papers = (model, training) == ("network", "sequential") and recipe != "fast"
            architecture = "deep" if is_papers else "compact"
        method, schedule = one_of("training", training, METHODS), one_of("recipe", recipe, RECIPES)
        iterations = whole_number("iterations", iterations, 1, MAX_ITERATIONS)
        parts = self.antennas * self.sample_type.itemsize // 4
        if memory > 1:
            parts = input_count(self.users, memory, self.constellation.is_complex)
        sizes = self.users, self.constellation.order, parts
        weights = sum(map(math.prod, Networks.shapes(architecture, iterations, *sizes)))
        if module is not None:
            if schedule != "fast":
                raise ValueError('a module as the model needs recipe="fast"')
            inputs = sizes[2] + (self.users - 1) * (sizes[1] - 1)
            module = torch_tools.training("modules").checked(module, inputs, sizes[1], self.seed)
        plan = Recipe(method, architecture, schedule, iterations, self.seed, module)
        if model == "network" and weights > MAX_WEIGHTS:
            raise ValueError(
                f'model="network" would have {weights} weights, and the limit is '
                f'{MAX_WEIGHTS}: use model="auto", or fewer iterations'
            )
        self._options = DeepSicFit(model if weights <= MAX_WEIGHTS else "parametric", plan)
        self._settings = Settings(plan.iterations, self.tracking, self.online)
        self._with_memory = multipath.Settings(plan.iterations, blocks, self.tracking, self.online)

    def check_preamble(self, symbols: Array) -> None:
        super().check_preamble(symbols)
        if self.memory > 1:
            check_echoes(self.constellation.points[symbols.reshape(-1, self.users)], self.memory)
        seen = points_used(symbols)
        if self.model == "network" and seen < self.constellation.order:
            raise TrainingError(
                f"a user's preamble has only {seen} of {self.constellation.order} points, and "
                'model="network" could never give the others: use model="auto"'
            )

    def learn(self, pool: Pool, cancel: Cancel = None, quick: bool = False) -> DeepSicModel:
        if self.memory > 1:
            return self._learn_multipath(pool, cancel, quick)
        try:
            fit = self._fit(pool)
        except TrainingError:
            if not self._is_unsynchronised(pool[0], None):
                raise
        else:
            if not ((fit.warning or fit.has_drift) and self._is_unsynchronised(pool[0], fit)):
                return self._options.learn(fit, cancel, quick)
        return self._learn_multipath(pool, cancel, quick)

    def follow(self, model: DeepSicModel, observation: Observation, refine: bool) -> Followed:
        if isinstance(model, MultipathModel):
            return self._multipath.follow(model, observation, refine)
        return super().follow(model, observation, refine)

    def exchange(self, pilots: Observation, own: Array) -> Array:
        if self.memory > 1:
            with suppress(TrainingError):
                return self._multipath.exchange(pilots, own)
        return super().exchange(pilots, own)

    def open(self, model: DeepSicModel, request: Request) -> Decoder:
        to_ports = partial(self.outputs, request.ports)
        if isinstance(model, MultipathModel):
            return multipath.MultipathDecoder(model, request, self._with_memory, to_ports)
        return DeepSicDecoder(model, request, self._settings, to_ports)

    def unpack(self, stored: Stored) -> DeepSicModel:
        if (memory := stored.settings.get("memory", 1)) != self.memory:
            raise ModelFileError(f"it needs memory={memory}")
        if "users.delays" not in stored.arrays:
            return super().unpack(stored)
        model = MultipathModel.unpack(stored)
        if any(delay not in self._multipath.delays for delay in model.filter.first + model.delays):
            raise ModelFileError("its delays need a larger look_ahead")
        return model

    def warm_up(self) -> None:
        warm_up_torch(self._options.model)
        self._rehearse(partial(self.learn, quick=True))

    def _learn_multipath(self, pool: Pool, cancel: Cancel, quick: bool) -> MultipathModel:
        """The pool's first preamble comes last, so that the model is aligned to it."""
        model = self._multipath.learn(pool[-1])
        for pilots in pool[-2::-1]:
            model = self._multipath.follow(model, pilots, refine=True).model
        if quick or self._options.model == "parametric":
            return model
        return with_networks(model, pool[0], self._options, self._with_memory, cancel)

    def _is_unsynchronised(self, pilots: Observation, common: LinearFit | None) -> bool:
        """Whether users with their own delays and carriers explain more than the `common` fit."""
        if self.users == 1 or self.model == "network":
            return False
        try:
            own = self._multipath.learn(pilots)
        except TrainingError:
            return False
        if not (own.delays.any() or own.carrier_offsets.any()) or own.warning:
            return False
        if common is None:
            return True
        gain = (own.log_gain - common.model("").log_gain - _UNSYNCHRONISED_LEAD) * own.pilots
        return is_worth(gain, 2 * self.users)
