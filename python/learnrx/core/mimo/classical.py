"""The model-based multiuser detectors: exhaustive MAP, and soft interference cancellation."""

from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np

from ..arrays import TINY, Array, as_parts, finite_numbers, power, real_matrix
from ..channels.noise import DARK_RATE
from ..checks import one_of, positive_number, whole_number
from ..decoding.base import Decoder, Request
from ..decoding.vectors import Kernel, VectorDecoder
from ..front_end import Alignment, Filter
from ..likelihoods.linear import whitener_for
from ..likelihoods.poisson import MIN_RATE
from ..models.multiuser import LinearModel
from ..observation import Pool
from ..search.exhaustive import search_all
from ..search.fast_cancellation import Equations, cancel_all
from ..torch_tools import Cancel
from .base import MAX_ITERATIONS, MultiuserDetector

# A design limit on the symbol combinations that are searched for each vector.
MAX_HYPOTHESES = 65_536


class _ClassicalDetector(MultiuserDetector[LinearModel]):
    family = "mimo_linear"
    _model_type = LinearModel

    def __init__(
        self,
        constellation: Any,
        users: int,
        antennas: int,
        input_type: str | None = None,
        *,
        matrix: Any = None,
        noise: str = "gaussian",
        noise_variance: float | None = None,
        llr_scale: float = 1.0,
    ) -> None:
        matrix = None if matrix is None else finite_numbers("matrix", matrix)
        if input_type is None and matrix is not None and matrix.imag.any():
            input_type = "complex"
        super().__init__(constellation, input_type, 0, llr_scale)
        self._set_sizes(users, antennas)
        self.noise = one_of("noise", noise, ("gaussian", "poisson"))
        if noise == "poisson" and self.input_type == "complex":
            raise ValueError('noise="poisson" counts events: it needs real points and samples')
        if (matrix is None) != (noise_variance is None):
            raise ValueError(
                "matrix and noise_variance go together: give both for a known channel, or "
                "neither to estimate it from the preamble"
            )
        if matrix is not None:
            self.given = self._known(matrix, positive_number("noise_variance", noise_variance))

    def warm_up(self) -> None:
        if self.given is None:
            self._rehearse(self.learn)

    def learn(self, pool: Pool, cancel: Cancel = None, quick: bool = False) -> LinearModel:
        return self.given or self._fit(pool).model("least_squares")

    def open(self, model: LinearModel, request: Request) -> Decoder:
        return VectorDecoder(model, request, self.kernel_for, partial(self.outputs, request.ports))

    @abstractmethod
    def kernel_for(self, model: LinearModel) -> Kernel:
        """What detects real parts of samples under `model`."""

    def _known(self, matrix: Array, noise_variance: float) -> LinearModel:
        if matrix.shape != (self.antennas, self.users):
            raise ValueError(
                f"matrix must have shape (antennas, users) = {self.antennas, self.users}, not "
                f"{matrix.shape}"
            )
        if self.input_type != "complex":
            if matrix.imag.any():
                raise ValueError('a complex matrix needs input_type="complex"')
            matrix = matrix.real
        points = self.constellation.points
        offset = np.zeros(self.antennas, np.result_type(self.sample_type, float))
        variances = offset + noise_variance
        if self.noise == "poisson":
            matrix, offset = matrix / np.sqrt(noise_variance), offset + DARK_RATE
            variances = np.maximum(matrix.sum(axis=1) * points.mean() + DARK_RATE, DARK_RATE)
        whitener = whitener_for(np.diag(variances))
        signal = points.var() * np.mean(power(matrix).sum(axis=1) / variances.real)
        common = "known", self.constellation, Filter(whitener[:, None]), Alignment.of(offset), 0
        whitened = real_matrix(whitener @ matrix, self.constellation.is_complex)
        return LinearModel(*common, snr_db=float(10 * np.log10(signal + TINY)), matrix=whitened)


class MapDetector(_ClassicalDetector):
    """The optimum (11): it weighs every combination of the users' symbols.

    The symbols are the most likely combination. Probabilities and LLRs are each user's exact
    marginals. Arguments that are not listed are as for `DeepSIC`.

    Args:
        users: order ** users may be at most `MAX_HYPOTHESES`.
        input_type: "float" or "complex". By default that of the constellation and the matrix.
        matrix: H, of shape (antennas, users). With `None`, the channel is estimated from the
            preamble by least squares.
        noise: "gaussian" for y = Hs + w, or "poisson" for y ~ Poisson(Hs/σ + 1).
        noise_variance: σ², which is E|w|² and the paper's 1/SNR. It goes with `matrix`.
    """

    def _set_sizes(self, users: int, antennas: int) -> None:
        super()._set_sizes(users, antennas)
        order = self.constellation.order
        if order**self.users > MAX_HYPOTHESES:
            raise ValueError(
                f"{self.users} users with {order} points make {order}^{self.users} hypotheses, and "
                f"an exhaustive search takes at most {MAX_HYPOTHESES}: use SIC or DeepSIC"
            )
        shape = (order,) * self.users
        self._hypotheses = np.indices(shape, np.uint8).reshape(self.users, -1).T.copy()

    def kernel_for(self, model: LinearModel) -> Kernel:
        """Under either noise, a hypothesis has the log-likelihood slope · sample + constant."""
        means = model.expected(self._hypotheses)
        offset, front_end = as_parts(model.alignment.offset), model.front_end()
        if self.noise == "poisson":
            rates = np.maximum(means @ np.linalg.pinv(front_end).T + offset, MIN_RATE)
            slopes, constants = np.log(rates), -rates.sum(axis=1)
        else:
            slopes = means @ front_end
            constants = -power(means).sum(axis=1) / 2 - slopes @ offset
        return partial(search_all, (np.ascontiguousarray(slopes.T), constants), self._hypotheses)


class SicDetector(_ClassicalDetector):
    """Iterative soft interference cancellation, as `search.soft_cancellation` has it.

    Args:
        iterations: The paper's Q.
        noise: With "poisson", a given channel is replaced by the linear Gaussian one of the same
            mean and average variance, since that is all this detector knows.

    The other arguments are those of `MapDetector`, with no limit on order ** users.
    """

    def __init__(
        self,
        constellation: Any,
        users: int,
        antennas: int,
        input_type: str | None = None,
        *,
        iterations: int = 5,
        matrix: Any = None,
        noise: str = "gaussian",
        noise_variance: float | None = None,
        llr_scale: float = 1.0,
    ) -> None:
        known = {"matrix": matrix, "noise": noise, "noise_variance": noise_variance}
        super().__init__(constellation, users, antennas, input_type, **known, llr_scale=llr_scale)
        self.iterations = whole_number("iterations", iterations, 1, MAX_ITERATIONS)

    def kernel_for(self, model: LinearModel) -> Kernel:
        points = as_parts(model.constellation.points[:, None]).copy()
        channel = np.ascontiguousarray(model.matrix), points, self.iterations
        equations = Equations.of(model.matrix.shape[1], float)
        offset, front_end = as_parts(model.alignment.offset), model.front_end()

        def kernel(samples: Array, *others: Any) -> None:
            # Unlike a BLAS product, this rounds a vector alike however many come with it.
            whitened = np.einsum("np,wp->nw", samples - offset, front_end)
            cancel_all(channel, equations, whitened, *others)

        return kernel
