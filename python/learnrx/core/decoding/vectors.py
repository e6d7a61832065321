"""The classical multiuser detectors on a payload: each vector by itself, with no tracking."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import TINY, Array, as_parts, power
from ..front_end.filter import single_parts
from ..front_end.health import least_error_rate
from ..models.multiuser import LinearModel
from .base import Request, Statistics, ToPorts
from .multiuser import outputs_from_priors

# Takes the real parts of samples and their log-priors, and fills (symbols, probabilities).
Kernel = Callable[[Array, Array, tuple[Array, Array]], None]
Kernels = Callable[[LinearModel], Kernel]  # Gives what detects under a model.


class VectorDecoder:
    def __init__(
        self, model: LinearModel, request: Request, kernels: Kernels, to_ports: ToPorts
    ) -> None:
        self._kernel_for, self._to_ports = kernels, to_ports
        self._log_priors = request.priors_for(model.users, model.constellation.order)
        self._symbols, self._measured, self._misfit, self._errors = 0, 0, TINY, 0.0
        self.swap(model)

    def swap(self, model: LinearModel) -> None:
        self._model, self._kernel = model, self._kernel_for(model)

    def feed(self, samples: Array, tail: Array | None = None) -> list[Array]:
        model = self._model
        log_priors, self._log_priors = np.split(self._log_priors, [len(samples)])
        parts = single_parts(np.where(model.whitener.any(axis=0), samples, 0))  # 0 · NaN is NaN.
        outputs = outputs_from_priors(log_priors, len(samples), soft=True)
        with np.errstate(all="ignore"):
            self._kernel(parts, log_priors, outputs)
            whitened = (parts - as_parts(model.alignment.offset)) @ model.front_end().T
            energies = power(whitened - model.expected(outputs[0])).sum(axis=1)
        energies = energies[np.isfinite(energies)]
        self._measured, self._misfit = self._measured + len(energies), self._misfit + energies.sum()
        self._symbols += len(samples)
        self._errors += float(np.sum(1 - outputs[1].max(axis=-1))) / model.users
        return self._to_ports(*outputs)

    def decisions(self) -> tuple[int, Array]:
        return 0, np.empty(0)

    def statistics(self) -> Statistics:
        model, reference = self._model, self._model.reference
        margin = reference.margin * math.sqrt(reference.noise * self._measured / self._misfit)
        excess = self._misfit / reference.noise / max(self._measured, 1)
        least = least_error_rate(margin, excess, 1 - 1 / model.constellation.order)
        errors, misfit = max(self._errors, least * self._symbols), self._misfit / reference.signal
        return Statistics(
            self._symbols, self._measured, math.nan, misfit, errors, alignment=model.alignment
        )
