"""Turbo equalisation (Douillard and others, 1995; for several users, Wang and Poor, 1999).

The detector and the code's decoder take turns, and each gets as its prior what the other has added
to the LLRs. In between, the channel is learned again from the posteriors, as in
`learning.payload`: the payload becomes a long preamble.
"""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from ..arrays import TINY, Array
from ..checks import whole_number
from ..constellation import MAX_LLR
from ..decoding.base import Decoder, Request, Statistics
from ..decoding.trellis import TrellisDecoder
from ..errors import TrainingError
from ..estimation.selection import MAX_EXAMPLES, MAX_VALUES
from ..frame import FrameFormat
from ..learning.payload import refit
from ..learning.validation import Verdict
from ..link.detector import Detector
from ..link.opening import Payloads
from ..models.trellis import AMPLE_PILOTS
from ..observation import Observation
from .packets import Layout, PacketCode

ITERATIONS, MAX_ITERATIONS = 12, 100

PRIOR_LIMIT = 10.0  # The detector's LLRs end at 30, and what it adds must still show in them.
_STALLED = 0.7  # An iteration that leaves this share of the expected errors has stalled.
_GROWTH = 3  # Times its pilots: the symbols over which a model still predicts the carrier.
_STALL_CHECK = 4  # The iteration at which a stall casts suspicion on a model with ample pilots.
_MAX_STEERING_ERRORS = 0.05  # The error rate up to which the first pass steers the symbol clock.
_MAX_BIT_ERRORS = 0.5  # With fewer to expect, a packet is more likely right than not.
_CRC_FAILS = "the CRC fails: the SNR is too low, or the transmitter has another packet code"


class Packet(NamedTuple):
    """What one user sent in one frame."""

    data: bytes
    user: int
    is_valid: bool  # Whether its CRC holds. Without one, whether it is more likely right than not.
    iterations: int
    bit_errors: float  # Those to expect.
    message: str  # Why it is not valid.


class Turbo(Payloads):
    """Receives a frame format's coded payloads with a detector that gives LLRs.

    Attributes:
        stalls: The frames whose iterations have stalled, since a model last had few pilots.
    """

    is_coded = True

    def __init__(
        self,
        frame: FrameFormat,
        code: PacketCode,
        detector: Detector[Any],
        iterations: int = ITERATIONS,
    ) -> None:
        super().__init__(frame, detector)
        self.layout = Layout(frame, code)
        self.iterations = whole_number("iterations", iterations, 1, MAX_ITERATIONS)
        if detector.ports < 3:
            raise ValueError(f"{type(detector).__name__} gives no LLRs for a decoder: use BCJRNet")
        detector.expect_feedback()
        self.stalls = 0
        known, order = frame.payload_priors(), frame.constellation.order
        self._flat = np.zeros((frame.payload_length or 0, frame.users, order), np.float32)
        self._flat[: len(known)] = np.log(known + TINY)
        self._data: Any = self.layout.data_positions if len(known) else slice(None)

    def open(self, model: Any, request: Request, learns: bool) -> Decoder:
        return TurboDecoder(self, model, request, learns)

    def conclude(self, decoder: Decoder | None, trouble: str) -> tuple[list[Packet], Any]:
        if not isinstance(decoder, TurboDecoder):
            return self.lost(trouble), None
        packets = [
            one._replace(message=one.message and (trouble or one.message))
            for one in decoder.packets
        ]
        return packets, decoder.learned

    def reset(self) -> None:
        self.stalls = 0

    def lost(self, cause: str) -> list[Packet]:
        """The packets of a frame that could not be detected."""
        users = range(self.layout.frame.users)
        return [Packet(b"", user, False, 0, math.nan, cause) for user in users]

    def llrs(self, probabilities: Array) -> Array:
        """Shape (users, bits). Those of a payload that was cut short end in zeros."""
        constellation = self.layout.frame.constellation
        llrs = np.zeros((*self._flat.shape[:2], constellation.bits_per_symbol), np.float32)
        found = constellation.llrs(probabilities)
        llrs[: len(found)] = found.reshape(-1, *llrs.shape[1:])
        return llrs[self._data].swapaxes(0, 1).reshape(llrs.shape[1], -1)

    def log_priors(self, llrs: Array) -> Array:
        """Undo `llrs`, with the known symbols, up to a constant for each symbol."""
        constellation, log_priors = self.layout.frame.constellation, self._flat.copy()
        sums = llrs.reshape(-1, constellation.bits_per_symbol).dot(
            constellation.bits.T.astype("f4")
        )
        log_priors[self._data] = sums.reshape(len(llrs), -1, constellation.order).swapaxes(0, 1)
        return log_priors


class TurboDecoder:
    """A `Decoder` that gives its outputs when the payload has ended: those after the code.

    The first pass runs as the items come, since its decisions steer the symbol clock.

    Args:
        learns: Whether the payload may be learned from.

    Attributes:
        packets: One for each user, once the payload has ended.
        learned: The model that was learned from valid packets, aligned to their preamble, if any.
    """

    def __init__(self, turbo: Turbo, model: Any, request: Request, learns: bool) -> None:
        self._turbo, self._detector, self._model = turbo, turbo.detector, model
        self._ports, self._request = request.ports, request._replace(ports=3, is_repeated=True)
        self._learns = learns and request.lead is not None and bool(self._detector.training_length)
        self._pass = self._detector.open(model, self._request)
        self._items: list[Array] = []
        self._first: list[Array] = []
        self._errors, self._has_relearned = 0.0, False
        self.packets: list[Packet] = []
        self.learned: Any = None

    def swap(self, model: Any) -> None:
        self._model = model
        self._pass.swap(model)

    def statistics(self) -> Statistics:
        measured = self._pass.statistics()
        return measured._replace(errors=self._errors, slips=0.0, equalised=None)

    def decisions(self) -> tuple[int, Array]:
        """None that are often wrong: they would follow a slipping clock, and confirm it."""
        count, points = self._pass.decisions()
        return (
            count,
            points if self._pass.statistics().error_rate < _MAX_STEERING_ERRORS else points[:0],
        )

    def feed(self, samples: Array, tail: Array | None = None) -> list[Array]:
        outputs = self._pass.feed(samples, tail)
        self._items.append(samples.copy())
        self._first.append(outputs[2])
        if tail is None:
            return [values[:0] for values in outputs[: self._ports]]
        items, first = np.concatenate(self._items), np.concatenate(self._first)
        llrs = self._iterate(items, tail, first)
        self._errors = min(_expected_errors(llrs) / len(llrs), len(items))
        logits = self._turbo.log_priors(llrs)[: len(items)].reshape(first.shape)
        posteriors = softmax(logits, axis=-1) if self._ports > 1 else None
        return self._detector.outputs(self._ports, logits.argmax(axis=-1).astype("u1"), posteriors)

    def _iterate(self, items: Array, tail: Array, probabilities: Array) -> Array:
        """Fill `packets`, and return the posterior LLRs of the payload's bits."""
        turbo, layout = self._turbo, self._turbo.layout
        posterior = turbo.llrs(probabilities)
        priors, is_settled = np.zeros_like(posterior), np.zeros(len(posterior), bool)
        self.packets, errors, around = turbo.lost(""), math.inf, np.concatenate([items, tail])
        for iteration in range(1, turbo.iterations + 1):
            extrinsic, before = turbo.llrs(probabilities) - priors, list(self.packets)
            for user in np.flatnonzero(~is_settled).tolist():
                block, added = layout.decode(extrinsic[user], user)
                posterior[user] = extrinsic[user] + added
                priors[user] = added.clip(-PRIOR_LIMIT, PRIOR_LIMIT)
                self.packets[user] = _packet(layout, block, user, iteration)
                is_settled[user] = layout.code.has_crc and self.packets[user].is_valid
            is_still = [one.data for one in before] == [one.data for one in self.packets]
            if is_settled.all() or is_still or iteration == turbo.iterations:
                break
            errors, earlier = sum(packet.bit_errors for packet in self.packets), errors
            log_priors = turbo.log_priors(priors)[: len(items)]
            is_tracked = errors > _STALLED * earlier and not iteration % 2
            if self._is_due(iteration, errors, earlier, len(items)):
                self._model, self._has_relearned = self._refitted(around, log_priors, False), True
                is_tracked = True
            probabilities = self._detected(items, tail, log_priors, is_tracked)
        if self._has_relearned and all(packet.is_valid for packet in self.packets):
            self.learned = self._refitted(around, turbo.log_priors(posterior)[: len(items)], True)
        return posterior

    def _detected(self, items: Array, tail: Array, log_priors: Array, is_tracked: bool) -> Array:
        """Better priors help the tracker too. But half the time of a pass is saved without it."""
        last = self._pass
        found = (
            last.again(log_priors) if isinstance(last, TrellisDecoder) and not is_tracked else None
        )
        if found is not None:
            return found
        self._pass = self._detector.open(self._model, self._request._replace(log_priors=log_priors))
        return self._pass.feed(items, tail)[2]

    def _is_due(self, iteration: int, errors: float, earlier: float, length: int) -> bool:
        """Learning costs many iterations, so a model with ample pilots is seldom learned again.

        Where the SNR is just too low, that happens whenever the stalled frames have doubled.
        """
        if not (self._learns and self._model.name == "parametric" and errors > _MAX_BIT_ERRORS):
            return False
        if iteration < _STALL_CHECK and self._model.pilots < min(length, AMPLE_PILOTS // 2):
            self._turbo.stalls = 0
            return True
        is_stalled = errors > _STALLED * earlier
        if self._has_relearned or not is_stalled or iteration != _STALL_CHECK:
            return is_stalled and self._has_relearned
        self._turbo.stalls += 1
        return self._turbo.stalls.bit_count() == 1

    def _refitted(self, items: Array, log_priors: Array, is_final: bool) -> Any:
        """The model for these priors, or the present one if they give none."""
        detector, lead, model = self._detector, self._request.lead, self._model
        assert lead is not None
        branches = model.constellation.order**model.memory if model.users == 1 else 1
        count = min(
            len(log_priors), MAX_EXAMPLES, max(2 * MAX_VALUES // branches, MAX_EXAMPLES // 8)
        )
        if not is_final:  # Far beyond its pilots, the carrier may have slipped from the model.
            count = min(count, max(_GROWTH * model.pilots, AMPLE_PILOTS // 4))
        whole: Observation = detector.with_payload(lead, items, count, softmax(log_priors, axis=-1))
        with suppress(TrainingError):
            if is_final:
                found = detector.learn([whole.labelled(whole.priors.symbols)], quick=True)
            else:
                found = refit(detector, whole, model.later(count))
            aligned, verdict, _ = detector.follow(found.later(-count), lead, refine=False)
            return aligned if verdict == Verdict.HOLDS else found.later(-count)
        return model


def _expected_errors(llrs: Array) -> float:
    odds = np.exp(-np.minimum(abs(llrs), 2 * MAX_LLR))
    return float(np.sum(odds / (1 + odds)))


def _packet(layout: Layout, llrs: Array, user: int, iterations: int) -> Packet:
    (data, is_valid), errors = layout.opened(llrs > 0), _expected_errors(llrs)
    if layout.code.has_crc:
        return Packet(
            data, user, is_valid, iterations, errors * (not is_valid), _CRC_FAILS * (not is_valid)
        )
    is_valid = is_valid and errors < _MAX_BIT_ERRORS
    return Packet(
        data, user, is_valid, iterations, errors, "bits are likely to be wrong" * (not is_valid)
    )
