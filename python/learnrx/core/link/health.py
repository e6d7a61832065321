"""The reports on a payload's health."""

from typing import Any

from ..decoding.base import Statistics

# Midway between 1%, which a code corrects, and 10%, which none of the usual ones does.
WARNING_RATE = 0.03
REPORT_SPAN, _LONGEST_SPAN = 8192, 65_536  # Symbols. In between, the span doubles.


def next_report(after: int) -> int:
    """Where in a long payload the first report after the given number of symbols is due."""
    span = min(max(1 << int(after).bit_length(), REPORT_SPAN), _LONGEST_SPAN)
    return after - after % span + span


def health_of(statistics: Statistics, trouble: str) -> dict[str, Any]:
    """The entries of a report. `trouble` is what is known against the frame already."""
    rate, warning = statistics.error_rate, trouble
    if rate > WARNING_RATE:
        cause = "the SNR is too low, or the model does not explain the samples"
        if statistics.slips > statistics.errors:
            cause = "the carrier's phase may have slipped"
        warning = f"many symbols of the payload are likely to be wrong: {trouble or cause}"
    return {
        "symbols": int(statistics.symbols),
        "snr_db": statistics.snr_db,
        "outlier_share": statistics.outlier_share,
        "error_rate": rate,
        "message": warning,
    }
