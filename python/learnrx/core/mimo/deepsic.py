"""DeepSIC: soft interference cancellation whose stages are learned from a preamble."""

import math
from functools import partial
from typing import Any

from .. import torch_tools
from ..arrays import Array
from ..checks import flag, one_of, whole_number
from ..decoding.base import Decoder, Request
from ..decoding.multiuser import DeepSicDecoder, Settings
from ..errors import TrainingError
from ..learning.identifiability import points_used
from ..learning.iteration import enough_pilots
from ..learning.multiuser_fit import DeepSicFit
from ..models.multiuser import DeepSicModel
from ..observation import Pool
from ..search.fast_deepsic import WIDTHS, Networks, Recipe
from ..torch_tools import RECIPES, Cancel, is_module, warm_up_torch
from .base import MAX_ITERATIONS, MultiuserDetector

MODELS = ("auto", "network", "parametric")
METHODS = ("sequential", "end_to_end")
MAX_WEIGHTS = 10_000_000
MAX_DELAY = 32  # Symbols by which the samples may be early or late.


class DeepSIC(MultiuserDetector[DeepSicModel]):
    """The learned multiuser detector of Shlezinger, Fu and Eldar, with a model to start from.

    `search.deepsic` holds its networks in the paper's form. Arguments that are not listed are as
    for `ViterbiNet`.

    Args:
        users: The length of a vector of symbols.
        antennas: The length of a received vector.
        training: "sequential" trains the networks one iteration after the other, "end_to_end" all
            together.
        iterations: The paper's Q.
        model: "network" is the paper's networks alone. "parametric" cancels with a fitted matrix,
            and fits each antenna's distortion and noise where the pilots show any. "auto" adds
            networks that correct that result, as far as held-out pilots bear them out. A
            `torch.nn.Module`, or its class, is copied for each user and iteration. It gets the
            samples' parts and the other users' beliefs, and gives a logit for each point.
        architecture: "compact" has one hidden layer of 60 units, "deep" two of 100 and 50. "auto"
            takes "deep" where the paper's recipes train the networks alone and sequentially.
        recipe: "paper" takes the authors' 300 steps on all pilots, and "paper_fast" small batches
            of them. "fast" also makes up examples for "network", from a fitted formula.
        tracking: Follow gain and carrier phase through the frame.
        online: Keep learning the matrix from confident decisions, for channels that fade.
        look_ahead: The longest delay of the samples that is looked for. A decision waits for as
            many items as the delay that was found.
    """

    family = "deepsic"
    margin = MAX_DELAY
    _model_type = DeepSicModel

    def __init__(
        self,
        constellation: Any,
        users: int,
        antennas: int,
        input_type: str | None = None,
        training: str = "sequential",
        *,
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
        self.look_ahead = min(whole_number("look_ahead", look_ahead), MAX_DELAY)
        self._allow_teaching(learn_from_payload, look_ahead, MAX_DELAY, enough_pilots(self.users))
        if one_of("architecture", architecture, ("auto", *WIDTHS)) == "auto":
            is_papers = (model, training) == ("network", "sequential") and recipe != "fast"
            architecture = "deep" if is_papers else "compact"
        method, schedule = one_of("training", training, METHODS), one_of("recipe", recipe, RECIPES)
        iterations = whole_number("iterations", iterations, 1, MAX_ITERATIONS)
        sizes = self.users, self.constellation.order, self.antennas * self.sample_type.itemsize // 4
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

    def check_preamble(self, symbols: Array) -> None:
        super().check_preamble(symbols)
        seen = points_used(symbols)
        if self.model == "network" and seen < self.constellation.order:
            raise TrainingError(
                f"a user's preamble has only {seen} of {self.constellation.order} points, and "
                'model="network" could never give the others: use model="auto"'
            )

    def learn(self, pool: Pool, cancel: Cancel = None, quick: bool = False) -> DeepSicModel:
        return self._options.learn(self._fit(pool), cancel, quick)

    def open(self, model: DeepSicModel, request: Request) -> Decoder:
        return DeepSicDecoder(model, request, self._settings, partial(self.outputs, request.ports))

    def warm_up(self) -> None:
        warm_up_torch(self._options.model)
        self._rehearse(partial(self.learn, quick=True))
