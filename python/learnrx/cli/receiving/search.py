"""The search of --sync."""

from ...core.sync import Synchroniser
from ...core.sync.finder import USUAL_CHANCE
from .link import Link


def open_search(link: Link) -> Synchroniser:
    """The synchroniser, or an error in the terms of the command line."""
    try:
        return Synchroniser(
            link.frame,
            link.receiver.detector.input_type,
            antennas=link.recording.channels,
            samples_per_symbol=link.rate,
            false_alarm_rate=link.false_alarm_rate or USUAL_CHANCE,
        )
    except ValueError as error:
        if "false_alarm_rate" not in str(error):
            raise
        raise ValueError(
            f"a preamble of these {len(link.frame.preamble)} symbols is too short or too regular "
            "for --sync: give more of the known symbols, raise --false-alarm-rate, or leave both "
            "--preamble and --sync out"
        ) from None
