"""What a receiver tells beside its outputs."""

from typing import Any, NamedTuple

from ..learning.policy import Report


class Event(NamedTuple):
    """Something that happened at an output item.

    The kinds "preamble", "status" and "idle" open a preamble, a payload and the space between
    frames. "damaged" marks a gap or a cut, and "model" the first item of a new model. "health"
    reports on a payload at its last item, or just after it if the next frame ended it.
    """

    position: int
    kind: str
    status: dict[str, Any] | None = None
    health: dict[str, Any] | None = None


def status_of(
    fit: dict[str, Any], report: Report, frame: int, false_tags: int, damage: str = ""
) -> dict[str, Any]:
    """The status of that frame. `fit` is its model's description."""
    if report.snr_db is not None:
        fit = fit | {"snr_db": report.snr_db}
    return fit | {
        "frame": frame,
        "action": report.action,
        "training_time": report.seconds,
        "false_tags": false_tags,
        "damaged": bool(damage),
        "message": report.message or damage or fit.get("message", ""),
    }
