"""The frame that transmitter and receiver agree on: a known preamble, then a payload."""

import copy
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .arrays import Array
from .checks import flag, whole_number
from .constellation import Constellation
from .differential import DifferentialCode

MAX_PREAMBLE = 1_000_000  # A design limit, in symbols.
MAX_USERS = 64  # A design limit.
# The most symbols of a leading run that are skipped. It bounds the search's latency.
MAX_RUN = 4096
_SAME_POINT = 1e-3  # The distance within which points are equal: enough for three written decimals.
# The longest period of a leading run, in symbols: two bytes of a binary signal.
_LONGEST_PERIOD = 16
# Symbols of a run that are kept. They still help a 32-bit sync word at an SNR of 3 dB.
_RUN_KEPT = 256


class FrameFormat:
    """A preamble followed by a payload.

    Args:
        constellation: A name, a sequence of points or a `digital.constellation`.
        preamble: Symbol indices, shape (n,), or (n, users) for MIMO. Or the points themselves,
            which need not be the constellation's: see `preamble_of`. `None` or empty for a
            detector that starts from a saved model.
        payload_length: Symbols in a payload. With `None` it runs to the next tag, or for ever.
        start_tag: The key of the tag that starts each frame. With `None`, frames follow each
            other from the first sample.
        differential: The symbols of preamble and payload are differentially coded, as by the
            Constellation Modulator.
        known: Known symbols inside the payload, such as a midamble, by the position of each run.
            They count in `payload_length`. With them, a frame needs no preamble.

    Attributes:
        preamble: The indices of the points that are sent, after any differential coding.
        own_points: What is sent in their place, if the preamble has points of its own.
        code: That coding, or `None`.
        known_positions: The positions of the known symbols in the payload, in rising order.
        known_symbols: The symbols at those positions.
    """

    def __init__(
        self,
        constellation: Any,
        preamble: Any,
        payload_length: int | None = None,
        start_tag: str | None = None,
        *,
        differential: bool = False,
        known: Mapping[int, Any] | None = None,
    ) -> None:
        self.constellation = Constellation(constellation)
        self.preamble, self.own_points = preamble_of(self.constellation, preamble)
        self.code = None
        if flag("differential", differential):
            if self.own_points is not None:
                raise ValueError("differential needs a preamble of the constellation's points")
            self.code = DifferentialCode(constellation, self.constellation.order)
            self.preamble = self.code.encode(self.preamble)
        self.preamble.flags.writeable = False
        if self.preamble.ndim > 2 or not 1 <= self.users <= MAX_USERS:
            raise ValueError(
                f"preamble must have shape (n,) or (n, users) with 1 to {MAX_USERS} users, "
                f"not {self.preamble.shape}"
            )
        if len(self.preamble) > MAX_PREAMBLE:
            raise ValueError(f"preamble must hold at most {MAX_PREAMBLE} symbols")
        if payload_length is not None:
            payload_length = whole_number("payload_length", payload_length, 1)
        if start_tag is not None and not (isinstance(start_tag, str) and start_tag):
            raise ValueError(f"start_tag must be a tag's key as text, or None, not {start_tag!r}")
        self.payload_length = payload_length
        self.start_tag = start_tag
        self.known_positions, self.known_symbols = self._checked_known(known)
        if not len(self.preamble):
            self.preamble = self.preamble.reshape(0, *self.known_symbols.shape[1:])

    def _checked_known(self, known: Any) -> tuple[Array, Array]:
        if known is not None and not isinstance(known, Mapping):
            raise ValueError(f"known must be a dictionary {{position: symbols}}, not {known!r:.60}")
        if not known:
            return np.empty(0, int), self.preamble[:0]
        if self.payload_length is None or self.code is not None:
            raise ValueError("known needs a payload_length, and does not go with differential")
        starts = {whole_number("a position in known", key, 0, MAX_PREAMBLE): key for key in known}
        runs = {
            start: self.constellation.symbols(
                f"known[{start}]", np.atleast_1d(_listed(known[starts[start]]))
            )
            for start in sorted(starts)
        }
        shapes = {run.shape[1:] for run in [*runs.values(), *[self.preamble][: len(self.preamble)]]}
        if len(shapes) > 1 or len(shapes.pop()) > 1:
            raise ValueError("known symbols must have a column for each user, as the preamble has")
        positions = np.concatenate([start + np.arange(len(run)) for start, run in runs.items()])
        if np.any(np.diff(positions) < 1) or np.any(positions >= self.payload_length):
            raise ValueError(
                f"known symbols must not overlap, nor pass the payload's {self.payload_length}"
            )
        if len(positions) == self.payload_length:
            raise ValueError("known symbols must leave room for data")
        return positions, np.concatenate(list(runs.values()))

    @property
    def data_length(self) -> int | None:
        """Symbols of a payload that are not known."""
        return self.payload_length and self.payload_length - len(self.known_positions)

    def of_user(self, user: int) -> "FrameFormat":
        """The frame that one of its users sends."""
        own = copy.copy(self)
        for name in ("preamble", "own_points", "known_symbols"):
            if np.ndim(values := getattr(self, name)) == 2:
                setattr(own, name, values[:, user])
        return own

    def payload_priors(self) -> Array:
        """The probabilities (n, users, points) of a payload's symbols, up to the last known one."""
        order, positions = self.constellation.order, self.known_positions
        priors = np.full((positions.max(initial=-1) + 1, self.users, order), 1 / order, np.float32)
        priors[positions] = np.eye(order)[self.known_symbols.reshape(-1, self.users)]
        return priors

    def __repr__(self) -> str:
        return (
            f"<frame_format: {self.constellation.order} points, preamble {self.preamble.shape}, "
            f"payload_length={self.payload_length}, start_tag={self.start_tag!r}>"
        )

    def __str__(self) -> str:
        """Preamble and payload length: what fits on a block in Companion."""
        return f"{len(self.preamble)} + {self.payload_length or 'endless'}"

    @property
    def data_preamble(self) -> Array:
        """The preamble as it was given."""
        return self.preamble if self.code is None else self.code.decode(self.preamble)

    @property
    def preamble_points(self) -> Array:
        """What is sent for the preamble."""
        own = self.own_points
        return self.constellation.points[self.preamble] if own is None else own

    def check_type(self, name: str, sample_type: str) -> None:
        """Refuse real samples for a frame that has complex points."""
        parts = {"constellation": self.constellation.points, "preamble": self.preamble_points}
        for part, points in parts.items():
            if np.iscomplexobj(points) and sample_type != "complex":
                raise ValueError(f'{name} must be "complex", since the {part} is complex')

    @property
    def users(self) -> int:
        return 1 if self.preamble.ndim == 1 else self.preamble.shape[1]

    @property
    def length(self) -> int | None:
        """Symbols in a whole frame, where the payload has a length."""
        return None if self.payload_length is None else len(self.preamble) + self.payload_length


frame_format = FrameFormat


def preamble_of(constellation: Constellation, given: Any) -> tuple[Array, Array | None]:
    """A preamble's indices and, if it has points outside the constellation, its points.

    Complex numbers are points, and so are floats of which some are negative. For points of its
    own, the indices are those of `make_preamble`: they stand in wherever symbols are needed.
    """
    try:
        points = np.array(given)
    except ValueError:
        points = np.empty(0)
    is_signed = points.dtype.kind == "f" and (points < 0).any()
    if points.dtype.kind != "c" and not is_signed:
        return constellation.symbols("preamble", [] if given is None else given), None
    if points.ndim not in (1, 2) or not np.isfinite(points).all() or not points.any():
        raise ValueError("preamble must be finite points, not all 0, of shape (n,) or (n, users)")
    whole_number("the preamble's length", len(points), 1, MAX_PREAMBLE)
    nearest = constellation.nearest(points)
    if np.allclose(constellation.points[nearest], points, atol=_SAME_POINT):
        return nearest, None
    stand_in = make_preamble(constellation, len(points), 0, *points.shape[1:])
    return stand_in, points.astype(complex) if points.imag.any() else points.real.astype(float)


def _listed(symbols: Any) -> Any:
    return list(symbols) if isinstance(symbols, bytes) else symbols


def checked_frame(frame: object) -> FrameFormat:
    """`frame`, which must be a frame format."""
    if not isinstance(frame, FrameFormat):
        raise ValueError(f"frame must be made by learnrx.frame_format(...), not {frame!r:.60}")
    return frame


def leading_run(preamble: Array) -> int:
    """How many symbols of a long leading run, such as 0xAA before a sync word, to pass over.

    A run tells neither timing nor taps apart, and enough of it drowns the symbols that do.
    """
    run = run_length(preamble)
    return max(run - _RUN_KEPT, 0) if run < len(preamble) else 0


def run_length(preamble: Array) -> int:
    """For how many symbols the start of a preamble repeats with a short period."""
    head, run = np.column_stack([preamble[:MAX_RUN]]), 0
    for period in range(1, _LONGEST_PERIOD + 1):
        breaks = np.flatnonzero((head[period:] != head[:-period]).any(axis=1))
        run = max(run, period + int(breaks[0]) if len(breaks) else len(head))
    return run


def make_preamble(
    constellation: Any, length: int, seed: int = 0, users: int | None = None
) -> Array:
    """A preamble that uses every symbol, and every nearby pair of symbols, about equally often.

    It is the most even of 32 shuffles. They come from SHAKE-256 and are compared in integers, so
    the result is the same on every machine and in every release.

    Returns:
        uint8 indices of shape (length,), or (length, users) when `users` is given.
    """
    order = Constellation(constellation).order
    length = whole_number("length", length, 1, MAX_PREAMBLE)
    seed = whole_number("seed", seed)
    columns: list[Array] = []
    for user in range(1 if users is None else whole_number("users", users, 1, MAX_USERS)):
        shuffles = (_shuffle(length, order, f"learnrx {seed} {user} {n}") for n in range(32))
        columns.append(min(shuffles, key=lambda column: _unevenness(column, columns, order)))
    return (columns[0] if users is None else np.stack(columns, axis=1)).astype(np.uint8)


def _shuffle(length: int, order: int, label: str) -> Array:
    keys = np.frombuffer(hashlib.shake_256(label.encode()).digest(8 * (length + order)), "<u8")
    alphabet = np.argsort(keys[:order], kind="stable")
    return alphabet[np.argsort(keys[order:], kind="stable") % order]


def _unevenness(column: Array, others: list[Array], order: int) -> int:
    pairs = [(column[lag:], column[:-lag]) for lag in range(1, 9)]
    pairs += [(column, other) for other in others]
    return sum(int(np.sum(np.bincount(left * order + right) ** 2)) for left, right in pairs)
