"""The block that shows what a detector has learned."""

from typing import Any

import pmt
from gnuradio import gr

from ...core.checks import flag, real_number
from .. import tags
from ..base import Block


class model_sink(Block, gr.basic_block):
    """Shows a detector's equalised pilots, its likelihoods over them, its filter and its status.

    Message ports: "learned" and the optional "health" take the detector's ports of those names.

    Args:
        title: The text above the plots.
        show_channel: Plot the taps and the filter or, for several users, the matrix and an
            antenna's response.
        show_status: Show the status and the warnings.
        grid: Draw grid lines.
        update_time: The least seconds between two drawings.

    Attributes:
        newest: The newest message of each port, and under "warning" the newest that had one.
    """

    def __init__(
        self,
        *,
        title: str | None = "What was learned",
        show_channel: bool = True,
        show_status: bool = True,
        grid: bool = True,
        update_time: float = 0.2,
    ) -> None:
        self._look: dict[str, Any] = {
            "title": title,
            "show_channel": flag("show_channel", show_channel),
            "show_status": flag("show_status", show_status),
            "grid": flag("grid", grid),
            "update_time": real_number("update_time", update_time, 0.01, 3600),
        }
        self.newest: dict[str, Any] = {}
        self._widget: Any = None
        gr.basic_block.__init__(self, name=type(self).__name__, in_sig=None, out_sig=None)
        for port, handler in (("learned", self.handle_learned), ("health", self.handle_health)):
            self.message_port_register_in(tags.symbol(port))
            self.set_msg_handler(tags.symbol(port), handler)

    def qwidget(self) -> Any:
        """The QWidget to put in a window. Call it in Qt's thread, once there is a QApplication."""
        if self._widget is None:
            from .model_view import ModelView

            self._widget = ModelView(self.newest, **self._look)
        return self._widget

    def handle_learned(self, message: Any) -> None:
        self._store("learned", message)

    def handle_health(self, message: Any) -> None:
        self._store("health", message)

    def _store(self, port: str, message: Any) -> None:
        self.newest[port] = message
        if _has_warning(message):
            self.newest["warning"] = message


def _has_warning(message: Any) -> bool:
    try:
        return bool(pmt.symbol_to_string(pmt.dict_ref(message, tags.symbol("message"), pmt.PMT_F)))
    except (TypeError, ValueError, RuntimeError):  # The view tells what is wrong with it.
        return False
