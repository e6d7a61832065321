"""The report of `detect` and `train`, for people and as JSON."""

import json
import math
import sys
from typing import Any

from .diagnosis import reading_warnings
from .session import Session

FORMAT = "gr-learnrx report"
VERSION = 1


def report_of(session: Session) -> dict[str, Any]:
    """What every report holds."""
    link = session.link
    recording = link.recording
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
        "detector": link.name,
        "users": math.prod(link.receiver.detector.symbol_shape),
        "preamble_length": len(link.frame.preamble),
        "model": link.receiver.trainer.model.describe(),
        "training_time": session.training_time,
        "frame_count": session.frame_count,
        "frames": session.frames,
        "warnings": [*recording.warnings, *reading_warnings(link), *session.warnings()],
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
    lines = [
        ("recording", f"{recording['samples']:,} {kind} samples{antennas}, {recording['format']}"),
        ("detector", detector),
        ("model", f"{model['model']}{detail}, SNR {model['snr_db']:.1f} dB"),
    ]
    if report["preamble_length"]:
        frames = f"{report['frame_count']:,}, the first at sample {report['frames'][0]['start']:,}"
        lines += [("frames", frames), ("training", f"{report['training_time']:.2f} s")]
    if "symbols" in report:
        health = "SNR {snr_db:.1f} dB, expected SER {error_rate:.1e}".format(**report["health"])
        lines += [("payload", f"{report['symbols']:,} symbols"), ("health", health)]
    if errors := report.get("errors"):
        counts = f"{errors['symbol_errors']:,} errors in {errors['compared']:,} symbols"
        lines += [("SER", f"{errors['ser']:.3e} ({counts})"), ("BER", f"{errors['ber']:.3e}")]
        if report["users"] > 1:
            lines.append(("each user", "  ".join(f"{ser:.2e}" for ser in errors["ser_per_user"])))
    return lines + [("wrote", path) for path in report["outputs"].values()]


def _strict(value: Any) -> Any:
    """`value` with null for the numbers that JSON lacks."""
    if isinstance(value, dict):
        return {key: _strict(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_strict(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
