"""The report of `detect` and `train`, for people and as JSON."""

import json
import math
import sys
from typing import Any

from .diagnosis import reading_warnings
from .session import Session
from .source import Source

FORMAT = "gr-learnrx report"
VERSION = 1

_SHOWN_BURSTS = 10


def heading_of(source: Source, samples_per_symbol: float) -> dict[str, Any]:
    """What every report begins with."""
    recording, sample_rate = source.stored, source.sample_rate
    return {
        "format": FORMAT,
        "version": VERSION,
        "recording": {
            "path": str(recording.path),
            "format": recording.format,
            "samples": recording.length,
            "channels": recording.channels,
            "complex": recording.is_complex,
        },
        "rates": {
            "sample_rate": sample_rate,
            "symbol_rate": sample_rate and sample_rate / samples_per_symbol,
            "samples_per_symbol": samples_per_symbol,
            "carrier": source.carrier,
        },
    }


def report_of(session: Session) -> dict[str, Any]:
    """What every report on frames holds."""
    link = session.link
    return heading_of(link.source, link.rate) | {
        "detector": link.name,
        "users": math.prod(link.receiver.detector.symbol_shape),
        "preamble_length": len(link.frame.preamble),
        "model": link.receiver.trainer.model.describe(),
        "training_time": session.training_time,
        "frame_count": session.frame_count,
        "frames": session.frames,
        "warnings": [*link.source.warnings, *reading_warnings(link), *session.warnings()],
    }


def show(report: dict[str, Any], as_json: bool) -> None:
    """Print the report, and its warnings on the error stream."""
    for warning in report["warnings"]:
        print(f"learnrx: warning: {warning}", file=sys.stderr)
    if as_json:
        print(json.dumps(_strict(report), indent=2))
    else:
        print("\n".join(f"{label:<10} {text}" for label, text in _lines(report)))


def _lines(report: dict[str, Any]) -> list[tuple[str, str]]:
    recording, model = report["recording"], report["model"]
    kind = "complex" if recording["complex"] else "real"
    antennas = f" at {recording['channels']} antennas" if recording["channels"] > 1 else ""
    detector = report["detector"] + (f", memory {model['memory']}" if "memory" in model else "")
    detector += f", {report['users']} users" if report["users"] > 1 else ""
    detail = f" ({model['detail']})" if model.get("detail") else ""
    snr = f", SNR {model['snr_db']:.1f} dB" if math.isfinite(model["snr_db"]) else ""
    lines = [
        ("recording", f"{recording['samples']:,} {kind} samples{antennas}, {recording['format']}"),
        *_rate_lines(report["rates"]),
        ("detector", detector),
        ("model", f"{model['model']}{detail}{snr}"),
    ]
    if report["preamble_length"]:
        frames = f"{report['frame_count']:,}, the first at sample {report['frames'][0]['start']:,}"
        lines += [("frames", frames), ("training", f"{report['training_time']:.2f} s")]
    if "bursts" in report:
        lines += _burst_lines(report)
    if "symbols" in report and report.get("burst_count") != 0:
        health = "SNR {snr_db:.1f} dB, expected SER {error_rate:.1e}".format(**report["health"])
        lines += [("payload", f"{report['symbols']:,} symbols")] * ("bursts" not in report)
        lines.append(("health", health))
    if packets := report.get("packets"):
        text = "{valid:,} valid with {bytes:,} bytes, {failed:,} failed"
        text += ", after {iterations:.1f} iterations on average"
        lines.append(("packets", text.format(**packets)))
    if (errors := report.get("errors")) and errors["compared"]:
        counts = f"{errors['symbol_errors']:,} errors in {errors['compared']:,} symbols"
        lines += [("SER", f"{errors['ser']:.3e} ({counts})"), ("BER", f"{errors['ber']:.3e}")]
        if report["users"] > 1:
            lines.append(("each user", "  ".join(f"{ser:.2e}" for ser in errors["ser_per_user"])))
    return lines + [("wrote", path) for path in report["outputs"].values()]


def _rate_lines(rates: dict[str, Any]) -> list[tuple[str, str]]:
    if not rates["sample_rate"]:
        return []
    text = "{symbol_rate:,.8g} symbols per second in {sample_rate:,.8g} samples"
    text += ", on a carrier of {carrier:,.8g} Hz" * bool(rates["carrier"])
    return [("rates", text.format(**rates))]


def _burst_lines(report: dict[str, Any]) -> list[tuple[str, str]]:
    count, sample_rate = report["burst_count"], report["rates"]["sample_rate"]
    lines = [("output", f"{report['symbols']:,} symbols"), ("bursts", f"{count:,}")]
    for burst in report["bursts"][:_SHOWN_BURSTS]:
        start = burst["start"]
        place = f"{start / sample_rate:.4g} s" if sample_rate else f"sample {start:,}"
        text = f"at {place}: {burst['symbols']:,} symbols, SNR {burst['snr_db']:.1f} dB"
        lines.append(("", text))
    return lines + [("", "... (--json lists more)")] * (count > _SHOWN_BURSTS)


def _strict(value: Any) -> Any:
    """`value` with null for the numbers that JSON lacks."""
    if isinstance(value, dict):
        return {key: _strict(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_strict(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
