"""The search of --sync, as strict as the preamble's length allows."""

from ...core.sync import Synchroniser
from .link import Link

_FALSE_ALARM_RATES = 1e-9, 1e-8, 1e-7, 1e-6  # A sample. The first that a preamble allows is taken.


def open_search(link: Link) -> tuple[Synchroniser, list[str]]:
    """The synchroniser, and a warning if it had to allow more false alarms than is usual."""
    rates = (link.false_alarm_rate,) if link.false_alarm_rate else _FALSE_ALARM_RATES
    length = len(link.frame.preamble)
    for rate in rates:
        try:
            search = Synchroniser(
                link.frame,
                link.receiver.detector.input_type,
                antennas=link.recording.channels,
                samples_per_symbol=link.step,
                false_alarm_rate=rate,
            )
        except ValueError as error:
            if "false_alarm_rate" not in str(error):
                raise
            continue
        warning = (
            f"a preamble of {length} symbols is short for --sync: up to {rate:g} false frames a "
            "sample are allowed (--false-alarm-rate sets that)"
        )
        return search, [warning] * (rate != rates[0])
    raise ValueError(
        f"a preamble of these {length} symbols is too short or too regular for --sync: give more "
        f"of the known symbols, raise --false-alarm-rate above {rates[-1]:g}, or leave both "
        "--preamble and --sync out"
    )
