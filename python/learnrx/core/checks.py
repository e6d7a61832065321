"""Parameter checks whose messages name the parameter and what it accepts."""

import math
from collections.abc import Collection
from numbers import Real


def whole_number(name: str, value: object, minimum: int = 0, maximum: float = math.inf) -> int:
    """`value` as an int. A float such as 1e4 passes when it is whole."""
    if not _within(value, minimum, maximum) or float(value) % 1:  # type: ignore[arg-type]
        raise ValueError(f"{name} must be a whole number{_span(minimum, maximum)}, not {value!r}")
    return int(value)  # type: ignore[call-overload]


def real_number(
    name: str, value: object, minimum: float = -math.inf, maximum: float = math.inf
) -> float:
    """`value` as a finite float."""
    if not _within(value, minimum, maximum):
        raise ValueError(f"{name} must be a finite number{_span(minimum, maximum)}, not {value!r}")
    return float(value)  # type: ignore[arg-type]


def positive_number(name: str, value: object) -> float:
    """`value` as a finite float above zero."""
    if real_number(name, value) <= 0:
        raise ValueError(f"{name} must be above 0, not {value!r}")
    return real_number(name, value)


def flag(name: str, value: object) -> bool:
    """`value` as a bool. Text is refused, since "False" would count as true."""
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """`value`, which must be one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def _within(value: object, minimum: float, maximum: float) -> bool:
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return math.isfinite(value) and minimum <= float(value) <= maximum


def _span(minimum: float, maximum: float) -> str:
    if maximum < math.inf:
        return f" from {minimum:g} to {maximum:g}"
    return f" of at least {minimum:g}" if minimum > -math.inf else ""
