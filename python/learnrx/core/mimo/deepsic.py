"""DeepSIC: soft interference cancellation whose stages are learned from a preamble."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import flag, one_of, whole_number
from ..errors import ModelFileError
from ..link.detector import Decoder, Pilots
from ..torch_tools import has_torch, warm_up_torch
from .alignment import Alignment
from .base import MAX_ITERATIONS, LinearFit, MultiuserDetector, stored
from .decoder import DeepSicDecoder, DeepSicModel
from .delay import MAX_DELAY, DelayedDecoder
from .levels import Levels, fit_levels, level_shapes
from .model import snr_db
from .networks import WIDTHS, Networks, shapes
from .response import Response, fit_response, response_shapes
from .training import METHODS, RECIPES, Plan, train_correction, train_plain

MODELS = ("auto", "network", "parametric")
MAX_WEIGHTS = 10_000_000

_MAX_PILOTS = 32_768  # For all but the linear fit.
_RESPONSE_VALUES = 100_000  # Pilots times antenna parts.
_ERRORS_TO_LEARN_FROM = 25  # With fewer, held-out pilots could not show that a network helps.
_PILOTS_TO_LEARN_FROM = 400


class DeepSIC(MultiuserDetector[DeepSicModel]):
    """The learned multiuser detector of Shlezinger, Fu and Eldar, with a model to start from.

    Args:
        constellation: A name, a sequence of points or a `digital.constellation`.
        users: The length of a vector of symbols.
        antennas: The length of a received vector.
        input_type: "float" or "complex". By default that of the constellation.
        training: "sequential" trains the networks one iteration after the other, "end_to_end" all
            together.
        iterations: The paper's Q.
        model: "network" is the paper's networks alone. "parametric" cancels with a fitted matrix,
            and fits each antenna's distortion and noise where the pilots show any. "auto" adds
            networks that correct that result, as far as held-out pilots bear them out.
        architecture: "compact" has one hidden layer of 60 units, "deep" two of 100 and 50. "auto"
            takes "deep" for sequential training of the networks alone, as the paper does.
        recipe: "fast" takes small batches under a one-cycle schedule. "paper" takes the authors'
            300 steps on all pilots.
        tracking: Follow gain and carrier phase through the frame.
        online: Keep learning the matrix from confident decisions, for channels that fade.
        look_ahead: The longest delay of the samples that is looked for. A decision waits for as
            many items as the delay that was found.
        seed: For the networks' first weights and batches.
        llr_scale: A factor on the LLRs.
    """

    family = "deepsic"
    margin = MAX_DELAY

    def __init__(
        self,
        constellation: Any,
        users: int,
        antennas: int,
        input_type: str | None = None,
        training: str = "sequential",
        *,
        iterations: int = 5,
        model: str = "auto",
        architecture: str = "auto",
        recipe: str = "fast",
        tracking: bool = True,
        online: bool = False,
        look_ahead: int = MAX_DELAY,
        seed: int = 0,
        llr_scale: float = 1.0,
    ) -> None:
        super().__init__(constellation, users, antennas, input_type, seed, llr_scale)
        self.model = one_of("model", model, MODELS)
        self.tracking, self.online = flag("tracking", tracking), flag("online", online)
        self.look_ahead = min(whole_number("look_ahead", look_ahead), MAX_DELAY)
        if one_of("architecture", architecture, ("auto", *WIDTHS)) == "auto":
            architecture = "deep" if (model, training) == ("network", "sequential") else "compact"
        self._plan = Plan(
            one_of("training", training, METHODS),
            architecture,
            one_of("recipe", recipe, RECIPES),
            whole_number("iterations", iterations, 1, MAX_ITERATIONS),
            self.seed,
        )
        self._parts = 2 if self.input_type == "complex" else 1
        weights = sum(map(math.prod, self._shapes(architecture, self._plan.iterations)))
        if model == "network" and weights > MAX_WEIGHTS:
            raise ValueError(
                f'model="network" would have {weights} weights, and the limit is '
                f'{MAX_WEIGHTS}: use model="auto", or fewer iterations'
            )
        self._corrects = model == "auto" and weights <= MAX_WEIGHTS and has_torch()

    def learn(
        self, pilots: Sequence[Pilots], cancel: threading.Event | None = None, quick: bool = False
    ) -> DeepSicModel:
        fit = self._fit(pilots)
        symbols, aligned = fit.symbols[-_MAX_PILOTS:], fit.aligned[-_MAX_PILOTS:]
        if quick:
            return self._linear(fit)
        if self.model == "network":
            model = self._linear(fit, correlated_noise=False)
            order = self.constellation.order
            plain = train_plain(self._plan, model.whiten(aligned), symbols, order, cancel)
            return replace(model, name="network", networks=plain, warning="")
        model, probabilities = self._parametric(fit, symbols, aligned)
        errors = np.count_nonzero(probabilities.argmax(axis=-1) != symbols)
        needed = _ERRORS_TO_LEARN_FROM * (1 + model.is_linear)  # A linear fit leaves little.
        enough = errors >= needed and len(symbols) >= _PILOTS_TO_LEARN_FROM
        if not (self._corrects and enough):
            return model
        found = train_correction(self._plan, model.whiten(aligned), symbols, probabilities, cancel)
        return model if found is None else replace(model, name="combined", networks=found)

    def open(self, model: DeepSicModel, lead: Pilots | None, ports: int) -> Decoder:
        options = self._plan.iterations, self.tracking, self.online
        before = self.missing(self.margin) if lead is None else lead.samples[: -self.margin]
        return DelayedDecoder(
            DeepSicDecoder(self, model, ports, *options), model.alignment.delay, before
        )

    def pack(self, model: DeepSicModel) -> tuple[dict[str, Array], dict[str, Any]]:
        arrays, settings = super().pack(model)
        for prefix in ("response", "levels", "networks"):
            if (part := getattr(model, prefix)) is not None:
                arrays |= {f"{prefix}.{name}": array for name, array in part._asdict().items()}
        return arrays, settings | {"power": model.power, "sharpness": model.sharpness}

    def unpack(self, arrays: dict[str, Array], settings: dict[str, Any]) -> DeepSicModel:
        linear = self._unpack_linear(arrays, settings)
        response = levels = networks = None
        if "response.mixing" in arrays:
            response = _group(arrays, "response", Response, response_shapes(*linear.matrix.shape))
        elif "levels.mixing" in arrays:
            levels = _group(arrays, "levels", Levels, level_shapes(*linear.matrix.shape))
        if "networks.keep" in arrays or linear.name == "network":
            architecture = "deep" if arrays["networks.middle"].size else "compact"
            if not (iterations := arrays["networks.keep"].size // self.users):
                raise ModelFileError("its networks have no iterations")
            sizes = self._shapes(architecture, iterations)
            networks = _group(arrays, "networks", Networks, sizes, np.float32)
        return DeepSicModel(
            **vars(linear),
            power=float(settings["power"]),
            sharpness=float(settings["sharpness"]),
            response=response,
            levels=levels,
            networks=networks,
        )

    def warm_up(self) -> None:
        offset = np.zeros(self.antennas, self._precise_type)
        blank = DeepSicModel(
            name="parametric",
            snr_db=0.0,
            alignment=Alignment(offset),
            origin=offset,
            whitener=np.diag(offset),
            matrix=np.zeros((self.antennas * self._parts, self.users * len(self._coordinates.T))),
            pilots=1,
            power=1.0,
        )
        self.open(blank, None, 1).feed(self.missing(1))
        if self._corrects or self.model == "network":
            warm_up_torch()

    def _shapes(self, architecture: str, iterations: int) -> list[tuple[int, ...]]:
        order, parts = self.constellation.order, self.antennas * self._parts
        return shapes(architecture, iterations, self.users, order, parts)

    def _linear(self, fit: LinearFit, correlated_noise: bool = True) -> DeepSicModel:
        model = fit.model("parametric", correlated_noise)
        whitened = model.whiten(fit.aligned)
        return DeepSicModel(**vars(model), power=float(np.mean(whitened**2)))

    def _distorted(self, fit: LinearFit) -> Iterator[DeepSicModel]:
        """Models with each antenna's own distortion, if the pilots show any."""
        model = self._linear(fit, correlated_noise=False)
        count = max(_RESPONSE_VALUES // len(model.matrix), 1000)
        sent, whitened = fit.sent[-count:], model.whiten(fit.aligned[-count:])
        response = fit_response(model.matrix, sent, whitened, self._parts)
        if response is None:
            return
        expected = response.mean(sent, self._parts)
        level = max(float(np.mean((whitened - expected) ** 2)), 1e-6)
        quality = snr_db(expected, level, model.whitener)
        yield replace(model, response=response, level=level, snr_db=quality)
        yield replace(model, levels=fit_levels(model.matrix, sent, whitened))

    def _parametric(
        self, fit: LinearFit, symbols: Array, aligned: Array
    ) -> tuple[DeepSicModel, Array]:
        """The model that detects the pilots best, calibrated, with its probabilities for them."""
        model = self._linear(fit)
        loss, probabilities = self._assess(model, symbols, aligned)
        for candidate in self._distorted(fit):
            other, found = self._assess(candidate, symbols, aligned)
            if other < loss + (2 if model.is_linear else 0):  # It fits better, so it wins a tie.
                model, loss, probabilities = candidate, other, found
        while np.any(probabilities.argmax(axis=-1) != symbols):
            milder = replace(model, sharpness=0.8 * model.sharpness)
            other, found = self._assess(milder, symbols, aligned)
            if not other < loss - max(5, 0.01 * loss):
                break
            model, loss, probabilities = milder, other, found
        return model, probabilities

    def _assess(self, model: DeepSicModel, symbols: Array, aligned: Array) -> tuple[float, Array]:
        """The cross-entropy on the pilots, in which no single one weighs much, and its terms."""
        centred = replace(model, alignment=Alignment(np.zeros_like(model.origin)))
        decoder = DeepSicDecoder(self, centred, 3, self._plan.iterations, False, False)
        probabilities = decoder.feed(aligned.astype(self.sample_type))[2]
        right = np.take_along_axis(probabilities, symbols[..., None].astype(np.intp), axis=-1)
        return float(-np.log(right + 1e-4).sum()), probabilities


def _group(
    arrays: dict[str, Array],
    prefix: str,
    kind: Any,
    sizes: list[tuple[int, ...]],
    dtype: Any = float,
) -> Any:
    """The named tuple `kind` from the arrays of a model file."""
    fields = zip(kind._fields, sizes, strict=True)
    return kind(*(stored(arrays, f"{prefix}.{name}", shape, dtype) for name, shape in fields))
