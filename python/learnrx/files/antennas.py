"""From the channels in a file to one column for each antenna."""

from collections.abc import Sequence

from .raw import other_kind
from .recording import FileError, Recording, listed


def as_antennas(
    recording: Recording,
    antennas: int | None,
    channels: Sequence[str] = (),
    iq: bool = False,
    needs_complex: bool = False,
) -> Recording:
    """The chosen channels of a recording, with I and Q joined where they are stored apart.

    Args:
        recording: As it is in the file. Channels of a raw file must be regrouped already.
        antennas: How many columns are wanted, or None for as many as there are.
        channels: The names or numbers of the channels to use; by default all.
        iq: Whether the user said that the channels are pairs of I and Q.
        needs_complex: Whether the constellation is complex.
    """
    if channels:
        recording = recording.select(channels)
    if iq or _are_pairs(recording, antennas, needs_complex):
        recording = recording.paired()
    if needs_complex and not recording.is_complex:
        remedy = "it needs I and Q"
        if recording.shapeless:
            remedy = (
                f"if the file interleaves I and Q, give --format {other_kind(recording.format)}"
            )
        raise FileError(recording.path, f"is real, but the constellation is complex: {remedy}")
    if antennas == 1 and recording.channels > 1:
        may_be_iq = recording.channels == 2 and not recording.is_complex
        raise FileError(
            recording.path,
            f"has {recording.content()} ({listed(recording.labels)}): choose one with --channels, "
            + "give --iq if they are I and Q, " * may_be_iq
            + f"or give --antennas {recording.channels} if they are antennas",
        )
    if antennas not in (None, recording.channels):
        raise FileError(
            recording.path,
            f"has {recording.content()}, not one for each of {antennas} antennas: "
            "choose among them with --channels, or change --antennas",
        )
    return recording


def interleaved(recording: Recording, channels: int) -> Recording:
    """A raw recording, as `channels` interleaved channels."""
    if recording.length % channels:
        raise FileError(
            recording.path,
            f"is cut short or has not {channels} channels: they cannot share its "
            f"{recording.length} samples equally",
        )
    return recording.regrouped(channels)


def _are_pairs(recording: Recording, antennas: int | None, needs_complex: bool) -> bool:
    if recording.is_complex or recording.shapeless or recording.channels % 2:
        return False
    if antennas not in (None, recording.channels // 2):
        return False
    return needs_complex or recording.likely_iq or (antennas or 0) > 1
