"""From the command line to a recording at baseband, with its rates."""

import argparse
import math
from dataclasses import dataclass

from ...files.antennas import as_antennas, interleaved
from ...files.formats import open_recording
from ...files.recording import FileError, Recording
from .mixing import mixed_down

_AGREEMENT = 1e-3  # Within which two statements of a rate are the same.


@dataclass(frozen=True)
class Source:
    """The samples to receive. A rate that nothing tells is None.

    Attributes:
        stored: The chosen channels, as they are in the file.
        baseband: The same without the carrier.
        sample_rate: In Hz, as is `carrier`.
    """

    stored: Recording
    baseband: Recording
    sample_rate: float | None
    samples_per_symbol: float | None
    carrier: float

    @property
    def warnings(self) -> list[str]:
        stated, used = self.stored.sample_rate, self.sample_rate
        texts = list(self.stored.warnings)
        if stated and used and not math.isclose(stated, used, rel_tol=_AGREEMENT):
            texts.append(
                f"{self.stored.path} states a sample rate of {stated:.10g} Hz, "
                f"but --sample-rate {used:.10g} is used"
            )
        return texts


def open_source(options: argparse.Namespace) -> Source:
    """`options` are those of `add_link_arguments`, with the constellation parsed."""
    stored = _recording(options)
    sample_rate: float = options.sample_rate or stored.sample_rate or 0.0
    rate = options.samples_per_symbol
    if options.symbol_rate and rate:
        sample_rate = sample_rate or options.symbol_rate * rate
    if not sample_rate and (options.symbol_rate or options.carrier):
        flag = "--symbol-rate" if options.symbol_rate else "--carrier"
        raise FileError(
            stored.path, f"does not tell its sample rate, which {flag} needs: give --sample-rate"
        )
    if options.symbol_rate:
        rate = _samples_per_symbol(sample_rate, options.symbol_rate, rate)
    baseband, carrier = stored, options.carrier or 0.0
    if carrier:
        _check_carrier(stored, carrier, sample_rate, rate)
        baseband = mixed_down(stored, carrier / sample_rate)
    return Source(stored, baseband, sample_rate or None, rate, carrier)


def _samples_per_symbol(sample_rate: float, symbol_rate: float, given: float | None) -> float:
    rate = sample_rate / symbol_rate
    rates = f"--symbol-rate {symbol_rate:.10g} at a sample rate of {sample_rate:.10g} Hz"
    if given and not math.isclose(rate, given, rel_tol=_AGREEMENT):
        raise ValueError(
            f"{rates} makes {rate:g} samples per symbol, not {given:g}: give one of the two"
        )
    if rate < 1 - _AGREEMENT:
        raise ValueError(f"{rates} leaves less than one sample per symbol: both are in Hz")
    return given or (1.0 if math.isclose(rate, 1, abs_tol=1e-6) else max(rate, 1.0))


def _check_carrier(
    stored: Recording, carrier: float, sample_rate: float, rate: float | None
) -> None:
    room = sample_rate / 2 - abs(carrier)
    if room <= 0:
        raise ValueError(
            f"--carrier must be within ±{sample_rate / 2:.10g} Hz, half the sample rate, not "
            f"{carrier:.10g}: it is the frequency in the recording, not that on the air"
        )
    if not stored.is_complex and rate and min(abs(carrier), room) < sample_rate / rate / 2:
        raise ValueError(
            f"--carrier {carrier:.10g} leaves no room for {sample_rate / rate:.10g} symbols a "
            f"second in real samples: keep half that from 0 and from {sample_rate / 2:.10g} Hz"
        )


def _recording(options: argparse.Namespace) -> Recording:
    recording = open_recording(options.recording, options.format, options.decimal)
    is_mimo = options.detector == "deepsic"
    antennas = options.antennas if is_mimo else options.antennas or 1
    if recording.shapeless:
        if is_mimo and options.antennas is None:
            raise FileError(
                recording.path, "is raw, so it does not tell its antennas: give --antennas"
            )
        recording = interleaved(recording, (options.antennas or 1) * (2 if options.iq else 1))
    if options.channels and (antennas == recording.channels if is_mimo else antennas > 1):
        antennas = None  # It counted the file's channels, not the chosen ones.
    needs_complex = options.constellation.is_complex and not options.carrier
    return as_antennas(recording, antennas, options.channels, options.iq, needs_complex)
