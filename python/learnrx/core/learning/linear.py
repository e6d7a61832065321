"""Following a linear model through many preambles at once, with `linear_kernel`."""

import numpy as np

from ..arrays import Array
from ..estimation.regression import Regression, lagged
from ..estimation.selection import chance_limit
from ..front_end.acquisition import Acquisition
from ..likelihoods.base import Form
from ..models.linear_run import CHANNEL, LinearRun
from ..models.trellis import TrellisModel
from ..observation import Priors
from .known_branches import KnownBranches
from .linear_kernel import LEAST_ROWS, Pilots, Policy, follow_channel
from .validation import OWN_SCORES, SCORE, Limits

_GAIN_WAVES = 4  # Half cycles over the preamble, up to which a moving gain is looked for.
_MAX_CONDITION = 10  # Of the pilots' covariance. Beyond it, a tap is 10 dB less well known.


def follow_linear(
    model: TrellisModel, samples: Array, priors: Priors, front: Acquisition, policy: Policy
) -> LinearRun | None:
    """The run through the first rows of `samples`, as long as a linear model explains them.

    Each row is a preamble with equal margins. Returns None if the model is more than linear taps
    with Gaussian noise, or if the first preamble needs more.
    """
    is_unfiltered = model.filter.step == 1 and model.filter.taps.ravel().tolist() == [1]
    extras = model.filter.conjugate_taps, model.echoes, model.family
    has_extras = any(one is not None for one in extras) or len(model.alignment.tones.frequencies)
    if model.form != Form.LINEAR_GAUSSIAN or not is_unfiltered or has_extras:
        return None
    parts, margin = 1 + np.iscomplexobj(samples), (samples.shape[1] - len(priors)) // 2
    if (key := (Pilots, model.memory, model.constellation.points.tobytes())) not in priors.memo:
        priors.memo[key] = _pilots(model, priors, front, parts, margin)
    if (pilots := priors.memo[key]) is None:
        return None
    channels = np.empty(len(samples) + 1, CHANNEL)
    channels[:1], residuals = model.linear_state or _state(model, pilots)
    history = np.zeros(OWN_SCORES + len(pilots.probes) + 1, SCORE)
    if model.history is not None and len(model.history) == len(history):
        history[:] = model.history
    tables = np.empty((len(samples), *model.table.gaussian.shape), np.float32)
    state = channels, residuals.copy(), history
    count = follow_channel(
        pilots, np.ascontiguousarray(samples, np.complex64), policy, state, tables
    )
    return LinearRun(model, channels[1 : count + 1], tables[:count], *state[1:]) if count else None


def _state(model: TrellisModel, pilots: Pilots) -> tuple[Array, Array]:
    """The kernel's state for a model that it has not made itself."""
    channel, (offset, gain, carrier_offset, bias, _) = np.zeros(1, CHANNEL), model.alignment
    points = pilots.branch_points
    channel["taps"][0, : model.memory] = (
        model.means @ points.conj() / np.vdot(points[:, 0], points[:, 0])
    )
    channel["offset"] = offset + (model.means.mean() - bias) / gain
    channel["gain"], channel["carrier_offset"] = gain, carrier_offset
    channel["noise"], channel["delay"] = model.reference.noise, model.filter.first
    channel["pilots"] = channel["offset_pilots"] = model.pilots
    return channel, np.zeros(pilots.design.shape[1], complex)


def _pilots(
    model: TrellisModel, priors: Priors, front: Acquisition, parts: int, margin: int
) -> Pilots | None:
    """None for pilots that are few or regular, and for points whose mean turns with the carrier."""
    points, memory = model.constellation.points, model.memory
    centred, rows = points - points.mean(), len(priors) - memory + 1
    is_balanced = parts == 1 or np.allclose(centred, points)
    if not (is_balanced and priors.is_certain.all()) or min(rows, priors.distinct) < LEAST_ROWS:
        return None
    own = lagged(centred[priors.symbols[:, 0]].astype(complex), range(memory))[-rows:]
    varying = own - own.mean(axis=0)
    gram = varying.conj().T @ varying
    if np.linalg.cond(gram) > _MAX_CONDITION or 2 * priors.distinct < len(priors):
        return None
    fit, probes = Regression(np.c_[own, np.ones(rows)], own), KnownBranches.of(model, priors).probes
    phases = np.pi * np.outer(np.arange(1, _GAIN_WAVES + 1), (np.arange(rows) + 0.5) / rows)
    return Pilots(
        parts=parts,
        first=margin + memory - 1,
        delays=(-front.max_delay, min(front.max_delay, front.reach), front.max_shift),
        design=np.ascontiguousarray(fit.design.T, np.complex64),
        solver=np.ascontiguousarray(fit.solver.conj(), np.complex64),
        gram=gram,
        probes=probes,
        waves=(np.cos(phases) * np.sqrt(2 / rows)).astype(np.float32),
        branch_points=centred[model.trellis.symbols].astype(complex),
        unit_margin=model.constellation.margin(1.0),
        limits=Limits.of(parts * (memory + 1), OWN_SCORES + len(probes), parts),
        number_limit=chance_limit(parts),
        residual_limit=chance_limit(parts * (rows - memory - 1)),
    )
