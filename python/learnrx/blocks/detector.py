"""The adapter that turns any detector of the core into a block."""

import gc
import math
import threading
import time
from collections.abc import Sequence
from typing import Any

import pmt
from gnuradio import gr

from ..core.arrays import Array
from ..core.frame import FrameFormat
from ..core.link.detector import Detector
from ..core.link.events import Event
from ..core.link.start_tags import StartTag
from ..core.link.timed import TimedReceiver, open_receiver
from . import tags
from .base import Block, flat, guarded, items_to_see, vector
from .gaps import GapFinder

_TAG_OF_EVENT = {
    "preamble": tags.symbol(tags.PREAMBLE),
    "status": tags.symbol(tags.STATUS),
    "idle": tags.symbol(tags.IDLE),
    "damaged": tags.symbol(tags.DAMAGED),
    "model": tags.symbol(tags.MODEL),
    "health": tags.symbol(tags.HEALTH),
}
_STATUS_PORT, _HEALTH_PORT = tags.symbol("status"), tags.symbol("health")
_MANY = 4  # Frames.
# A block cannot see the end of its input. After this many seconds without new items, a frame that
# waits for more than the user's `tail` is decided without. Radios deliver far more often.
_PAUSE = 0.5
_COMMANDS = ("retrain", "freeze", "unfreeze", "reset", "save", "load")


class DetectorBlock(Block, gr.sync_block):
    """At one sample per symbol, output item i is the decision for input item i.

    The block reads ahead of what it consumes: it hands each input item to the receiver once,
    and consumes it when its decision goes out. With more than one sample per symbol, it consumes
    at once, and puts each tag on the symbol that its sample belongs to.

    Message ports: "status" gives a dictionary when a payload begins, and "health" when it ends.
    "control" takes the name of one of the methods `retrain`, `freeze`, `unfreeze` and `reset`, or a
    pair ("save" . path) or ("load" . path), or a dictionary of such pairs.

    Args:
        frame: The frame format.
        detector: The algorithm.
        options: Those of `Receiver`.

    Attributes:
        status: The latest status dictionary.
        health: The latest report on a payload's health.
    """

    def __init__(self, frame: FrameFormat, detector: Detector[Any], **options: Any) -> None:
        self._receiver = open_receiver(frame, detector, **options)
        self._timed = self._receiver if isinstance(self._receiver, TimedReceiver) else None
        self._is_sink = self._receiver.payloads.is_coded  # Its results are messages.
        self._consumes_at_once = self._is_sink or bool(self._timed)
        self._lock = threading.Lock()
        self._origin = 0, 0  # The input and the output offset of the receiver's position 0.
        self._last_input = time.monotonic()  # When new items came last, or infinite after a pause.
        self._kept = 0  # Items that are left unconsumed, so that `work` is called during a pause.
        self._has_asked_for_more = False  # Since the last call of `work`.
        self._last_warnings: dict[bool, str] = {}  # Of a status, and of health.
        self.health: dict[str, Any] = {}
        self.status: dict[str, Any] = {}
        outputs = [flat(item_type) for item_type in detector.output_types()]
        gr.sync_block.__init__(
            self,
            name=type(self).__name__,
            in_sig=[vector(detector.sample_type, math.prod(detector.item_shape) // detector.step)],
            out_sig=None if self._is_sink else gr.gateway.py_io_signature(1, len(outputs), outputs),
        )
        if self._timed and not self._is_sink:
            self.set_relative_rate(1 / detector.samples_per_symbol)
            self.set_tag_propagation_policy(gr.TPP_DONT)
        self.want_large_buffers()
        self.message_port_register_out(_STATUS_PORT)
        self.message_port_register_out(_HEALTH_PORT)
        self.message_port_register_in(tags.symbol("control"))
        self.set_msg_handler(tags.symbol("control"), self.handle_control)
        if options.get("background"):  # A live stream could not wait for this.
            self.logger.info("loading kernels: the first time, compiling them takes a while")
            detector.warm_up()
            gc.collect()  # After so many imports one is due, and it would hold the GIL for long.

    @property
    def look_ahead(self) -> int:
        """How many later symbols a decision may wait for."""
        return self._receiver.look_ahead

    def retrain(self) -> None:
        """Train from scratch on the next preamble."""
        with self._lock:
            self._receiver.trainer.retrain()

    def freeze(self) -> None:
        """Stop learning from preambles. Gain, phase and timing are still followed."""
        self._receiver.trainer.frozen = True

    def unfreeze(self) -> None:
        """Go back to the training policy."""
        self._receiver.trainer.frozen = False

    def reset(self) -> None:
        """Forget the model and unfreeze. The running payload ends with the model it has."""
        with self._lock:
            self._receiver.reset()
        self.unfreeze()

    def save(self, path: str) -> None:
        """Store the current model."""
        with self._lock:
            self._receiver.save(path)

    def load(self, path: str) -> None:
        """Go on with a stored model."""
        with self._lock:
            self._receiver.load(path)

    def handle_control(self, message: Any) -> None:
        try:
            for command, argument in _commands_in(message):
                getattr(self, command)(*argument)
        except Exception as error:  # A bad command must not end the stream.
            self.logger.error(f"control: {error}")
            self._publish(self.status | {"action": "refused", "message": str(error)})

    def on_start(self, is_new_stream: bool) -> None:
        receiver, ports = self._receiver, self.detail().noutputs() or 1
        if is_new_stream or receiver.ports != ports:
            receiver.ports, self._kept = ports, 0
            receiver.restart()
        elif receiver.frame.length or receiver.frame.start_tag:  # `unlock` empties the buffers.
            receiver.push(receiver.detector.missing(0), gaps=[receiver.pushed])
        self._gaps = GapFinder()
        done = receiver.received - receiver.waiting
        self._origin = (
            self.nitems_read(0) - receiver.pushed + self._held,
            0 if self._is_sink else self.nitems_written(0) - done,
        )

    def stop(self) -> bool:
        with self._lock:
            self._receiver.close()
        if self._receiver.waits_for_tail and not (self._is_sink or self.fault):
            self.logger.warn(
                "the last frame still waits for its tail: lengthen the gap after it, or set tail=0"
            )
        return super().stop()

    def fixed_rate_noutput_to_ninput(self, noutput_items: int) -> int:
        receiver = self._receiver
        if self._is_sink:  # The scheduler offers it all that there is.
            return noutput_items
        if self._is_polling and not receiver.ready:
            # The scheduler halves `noutput_items` until it can meet the request. Only its last
            # try may do without a new item.
            self._has_asked_for_more |= noutput_items > 1
            return self._held + max(noutput_items // 2, not self._has_asked_for_more)
        if self._timed:
            samples = 1 + int((noutput_items - 1) * receiver.detector.samples_per_symbol)
            return 0 if receiver.ready else samples
        return noutput_items if receiver.ready else items_to_see(noutput_items, receiver.waiting)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self.fixed_rate_noutput_to_ninput(noutput_items)] * ninputs

    def consume_items(self, nitems: int) -> None:
        if nitems > 0 and not self._consumes_at_once:
            self.consume_each(nitems)

    @guarded
    def work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        receiver, self._has_asked_for_more = self._receiver, False
        with self._lock:
            if taken := len(items := input_items[0][self._held :]):
                taken, starts, gaps = self._read_tags(taken)
                receiver.push(items[:taken], starts, gaps)
                self._last_input = time.monotonic()
            elif self._is_polling and time.monotonic() > self._last_input + _PAUSE:
                receiver.flush()
                self._last_input = math.inf
            count, events = (
                (0, receiver.pull_all()[1]) if self._is_sink else receiver.pull(output_items)
            )
        if self._consumes_at_once:
            held, self._kept = self._kept + taken, int(self._is_polling)
            self._kept = min(self._kept, held)
            self.consume_each(held - self._kept)
        if self._timed:
            self._pass_tags(self._timed, len(output_items))
        self._announce(events, range(len(output_items)))
        if self._is_polling and not (taken or count):
            time.sleep(_PAUSE / 500)
        return count

    @property
    def _is_polling(self) -> bool:
        """Whether a frame waits for its tail, so that `work` has to watch for a pause."""
        return self._receiver.waits_for_tail and self._last_input < math.inf

    @property
    def _held(self) -> int:
        """Input items that the receiver has had, and that are not consumed."""
        return self._kept if self._consumes_at_once else self._receiver.waiting

    def _read_tags(self, count: int) -> tuple[int, list[StartTag], list[int]]:
        """How many of the new items to take now, and the starts and gaps among those.

        The last of many frames is left for the next call, where it may join a batch.
        """
        origin, key = self._origin[0], self._receiver.frame.start_tag
        start = origin + self._receiver.pushed
        if self._timed:
            found = self.get_tags_in_range(0, start, start + count)
            self._timed.mark((tag.offset - origin, tag) for tag in sorted(found, key=tags.offset))
        starts = tags.frame_starts(self, key, start, start + count, origin) if key else []
        if (
            len(starts) > _MANY
            and not self._consumes_at_once
            and starts[-2].position + 1 < starts[-1].position
        ):
            count = starts.pop().position + origin - start - 1
        gaps = [gap - origin for gap in self._gaps.find(self, start, start + count)]
        return count, starts, gaps

    def _pass_tags(self, receiver: TimedReceiver, ports: int) -> None:
        while receiver.marks and receiver.marks[0][0] < receiver.received - receiver.waiting:
            position, tag = receiver.marks.popleft()
            for port in range(ports):
                self.add_item_tag(port, self._origin[1] + position, tag.key, tag.value, tag.srcid)

    def _announce(self, events: list[Event], ports: range) -> None:
        origin, add_tag = self._origin[1], self.add_item_tag
        for position, kind, status, health, _ in events:
            offset, value = origin + position, pmt.PMT_T
            if report := status or health:
                report["offset"] = offset
                if health:
                    self.health, value = report, tags.to_dictionary(report)
                    self.message_port_pub(_HEALTH_PORT, value)
                else:
                    self.status, value = report, self._publish(report)
                if (warning := report["message"]) and warning not in self._last_warnings.values():
                    self.logger.warn(f"frame {report['frame']}: {warning}")
                self._last_warnings[not status] = warning
            for port in ports:
                add_tag(port, offset, _TAG_OF_EVENT[kind], value)

    def _publish(self, status: dict[str, Any]) -> Any:
        dictionary = tags.to_dictionary(status)
        self.message_port_pub(_STATUS_PORT, dictionary)
        return dictionary


def _commands_in(message: Any) -> list[tuple[str, list[str]]]:
    """Each command in a control message, with its path if it takes one."""
    content = pmt.to_python(message)
    if isinstance(content, str):
        content = {content: None}
    elif isinstance(content, tuple) and len(content) == 2:
        content = {content[0]: content[1]}
    if not isinstance(content, dict) or not set(content) <= set(_COMMANDS):
        raise ValueError(f"{message} is no command: send one of {', '.join(_COMMANDS)}")
    commands = []
    for name, value in content.items():
        takes_path = name in ("save", "load")
        if takes_path and not isinstance(value, str):
            raise ValueError(f'{name} needs a path: send the pair ("{name}" . path)')
        released = name == "freeze" and value is not None and not value  # A toggle button.
        commands.append(("unfreeze" if released else name, [value] if takes_path else []))
    return commands
