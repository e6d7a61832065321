"""Saying which rate and carrier a recording shows, where the options give others."""

from ...files.recording import Cursor, Recording
from .mixing import mixed_down
from .source import Source
from .spectral_lines import Line, lines_in

_STRETCH = 1 << 19  # Samples that are examined at once.
_STRETCHES = 1, 16  # The most that are: as a precaution, and where nothing was received.
_TOLERANCE = 0.01  # The clock offset that a receiver follows.
_FUNDAMENTAL = 0.2  # Of the strongest line. Square pulses have harmonics as strong as their rate's.


def rate_hint(source: Source, samples_per_symbol: float, is_lost: bool, chips: int = 1) -> str:
    """What to give in place of the present options, or "" if the signal shows nothing else.

    If the signal `is_lost`, more of the recording is examined. A symbol has that many `chips`.
    """
    start, lines = _first_lines(source.baseband, _STRETCHES[is_lost])
    carrier, sample_rate = 0.0, source.sample_rate
    if lines and lines[0].is_carrier:
        carrier = lines[0].frequency / 2
        lines = lines_in(Cursor(mixed_down(source.baseband, carrier)).rows(start, _STRETCH)[:, 0])
    rates = [
        line.frequency / chips for line in lines if line.strength > _FUNDAMENTAL * lines[0].strength
    ]
    claims, flags = [], []
    if rates and abs(min(rates) * samples_per_symbol - 1) > _TOLERANCE:
        if sample_rate:
            claims.append(f"a symbol rate of {_rounded(min(rates) * sample_rate)} Hz")
            flags.append(f"--symbol-rate {_rounded(min(rates) * sample_rate)}")
        else:
            claims.append(f"{_rounded(1 / min(rates))} samples per symbol")
            flags.append(f"--samples-per-symbol {_rounded(1 / min(rates))}")
    if carrier and rates:  # Alone, it may be the band edge of a channel that blocks DC.
        shown = _rounded(carrier * (sample_rate or 1), 4)
        claims.append(f"a carrier at {shown} {'Hz' if sample_rate else 'cycles per sample'}")
        flags.append(f"--carrier {shown}" + " --sample-rate 1" * (not sample_rate))
    return f"the signal shows {' and '.join(claims)}: give {' '.join(flags)}" if claims else ""


def _first_lines(recording: Recording, stretches: int) -> tuple[int, list[Line]]:
    """Where the first stretch with any lines begins, and those."""
    cursor = Cursor(recording)
    for start in range(0, recording.length, _STRETCH)[:stretches]:
        if lines := lines_in(cursor.rows(start, _STRETCH)[:, 0]):
            return start, lines
    return 0, []


def _rounded(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):.10g}"
