"""Numbers and status as a person reads them."""

import math
from collections.abc import Mapping
from typing import Any

ABSENT = "–"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def power_of_ten(exponent: int) -> str:
    return f"10{str(exponent).translate(_RAISED)}" if exponent else "1"


def rate_text(rate: float, percent: bool = False) -> str:
    """An error rate with two significant digits."""
    if not math.isfinite(rate) or rate < 0:
        return ABSENT
    if rate == 0:
        return "0 %" if percent else "0"
    mantissa, exponent = f"{rate:.1e}".split("e")
    if percent and int(exponent) >= -7:
        return f"{100 * rate:.{max(-1 - int(exponent), 0)}f} %"
    if -1 <= int(exponent) <= 0:
        return f"{rate:.{1 - int(exponent)}f}"
    return f"{mantissa} × {power_of_ten(int(exponent))}"


def decibel_text(level: float) -> str:
    return f"{round(level, 1) + 0.0:.1f} dB".replace("-", "−") if math.isfinite(level) else ABSENT


def model_text(status: Mapping[str, Any]) -> str:
    """The kind of model, and what it is made of."""
    parts = [status["detail"]] if status.get("detail") else []
    if stages := status.get("network_stages"):
        parts.append(f"{stages} network stage{'s' * (stages != 1)}")
    if "memory" in status:
        parts.append(f"memory {status['memory']}")
    name = str(status.get("model", ABSENT)).replace("_", " ")
    return f"{name} ({', '.join(parts)})" if parts else name
