"""The experiments behind each figure of the paper, and one on the length of the preamble."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..core.channels import Impairments, exponential_matrix, exponential_taps
from .choice import Choice
from .scenario import CHANNELS, Scenario
from .sweep import Sweep

FIGURES = (*CHANNELS, "preamble")
PREAMBLE = 5000

# Symbol error rates on isi_awgn by SNR, as the plotting script of the repository
# tomerraviv95/meta-viterbinet quotes them from the paper. They have one or two digits.
_PUBLISHED_SNRS = range(-6, 11, 2)
_PUBLISHED = {
    ("viterbi", "perfect"): (0.31, 0.26, 0.21, 0.17, 0.11, 0.058, 0.022, 5e-3, 5e-4),
    ("viterbinet", "perfect"): (0.31, 0.26, 0.21, 0.17, 0.11, 0.058, 0.023, 5.2e-3, 7e-4),
    ("viterbi", "uncertain"): (0.31, 0.28, 0.25, 0.22, 0.18, 0.15, 0.12, 0.1, 0.085),
    ("viterbinet", "uncertain"): (0.31, 0.26, 0.21, 0.17, 0.11, 0.064, 0.027, 6.8e-3, 1.5e-3),
}


class _Channel(NamedTuple):
    title: str
    snrs_db: range
    uncertainty: float
    size: int  # The memory, or the number of users and of antennas.


_CHANNELS = {
    "isi_awgn": _Channel("ISI with AWGN", range(-6, 11, 2), 0.1, 4),
    "isi_poisson": _Channel("ISI, Poisson", range(10, 31, 2), 0.08, 4),
    "mimo_awgn": _Channel("6×6 Gaussian", range(0, 15, 2), 0.1, 6),
    "mimo_poisson": _Channel("4×4 Poisson", range(10, 31, 4), 0.1, 4),
}

# For each channel of the figure "preamble": its SNR, its lengths and those of a quick run.
_PREAMBLES = {
    "isi_awgn": (8, (32, 64, 200, 500, 1500, 5000, 20000), (64, 500, 5000)),
    "mimo_awgn": (10, (32, 64, 200, 1000, 5000), (200, 5000)),
}


class Panel(NamedTuple):
    """One set of curves.

    Attributes:
        title: For the plot.
        csi: "perfect" or "uncertain".
        curves: The name of the curve for each of the sweep's detectors.
        journal: A file name that panels share when they share their frames.
    """

    title: str
    csi: str
    sweep: Sweep
    curves: dict[str, str]
    journal: str

    def published(self, curve: str) -> dict[float, float]:
        """The paper's error rates by SNR, where they are known."""
        known = self.sweep.scenario.channel == "isi_awgn"
        rates = _PUBLISHED.get((curve, self.csi), ()) if known else ()
        return dict(zip(_PUBLISHED_SNRS, rates, strict=False))


@dataclass(frozen=True, kw_only=True)
class Study:
    """How to run the figures.

    Attributes:
        quick: Every other SNR, four values of γ and few frames.
        uncertainty_kind: "additive", as in the paper's text, or "multiplicative", as in its code.
        redraw_every: Training symbols between draws of the error on the channel.
        recipe: How the paper's architectures are trained: "fast", or with the "paper"'s schedule.
        only: The curves to run, or `None` for all.
    """

    quick: bool = False
    uncertainty_kind: str = "additive"
    redraw_every: int = 1
    recipe: str = "fast"
    only: Collection[str] | None = None

    def panels(self, figure: str) -> list[Panel]:
        """The panels of a figure, less those in which no curve was asked for."""
        panels = []
        if figure == "preamble":
            for channel, (snr_db, lengths, few) in _PREAMBLES.items():
                title = f"{_CHANNELS[channel].title}, {snr_db} dB"
                panels += self._panel(
                    title, channel, "perfect", [snr_db], few if self.quick else lengths
                )
            return panels
        title, snrs_db, *_ = _CHANNELS[figure]
        snrs_db = snrs_db[:: 2 if self.quick else 1]
        for csi in ("perfect", "uncertain"):
            panels += self._panel(f"{title}, {csi} knowledge", figure, csi, snrs_db, [PREAMBLE])
        return panels

    def curves(self, channel: str) -> dict[str, str]:
        """The detector, with its options, behind each curve."""
        recipe = "paper" if self.recipe == "paper" else "paper_fast"
        if channel.startswith("isi"):
            plain = f"model=network,front_end=False,tracking=False,recipe={recipe}"
            return {
                "viterbi": "viterbi",
                "bcjr": "bcjr",
                "viterbinet": f"viterbinet:{plain}",
                "bcjrnet": f"bcjrnet:{plain}",
                "sbrnn": "sbrnn",
                "least_squares": "viterbi_ls",
                "default": "viterbinet",
            }
        plain = f"model=network,tracking=False,recipe={recipe}"
        return {
            "map": "map",
            "sic": "sic",
            "deepsic_sequential": f"deepsic:{plain},training=sequential",
            "deepsic_end_to_end": f"deepsic:{plain},training=end_to_end",
            **({"detnet": "detnet"} if channel == "mimo_awgn" else {}),
            "least_squares": "map_ls",
            "default": "deepsic",
        }

    def _panel(
        self, title: str, channel: str, csi: str, snrs_db: Sequence[int], lengths: Sequence[int]
    ) -> list[Panel]:
        curves = {
            str(Choice(detector)): curve
            for curve, detector in self.curves(channel).items()
            if self.only is None or curve in self.only
        }
        if not curves:
            return []
        scenario = self._scenario(channel, csi)
        one_round = len(scenario.responses) * scenario.symbols_per_frame
        rounds = 1 if self.quick else 3
        sweep = Sweep(scenario, [*curves], snrs_db, lengths, errors=400, symbols=rounds * one_round)
        reading = f"{self.uncertainty_kind}-{self.redraw_every}" if csi == "uncertain" else csi
        journal = f"{channel}-{reading}{'-quick' if self.quick else ''}.jsonl"
        return [Panel(title, csi, sweep, curves, journal)]

    def _scenario(self, channel: str, csi: str) -> Scenario:
        *_, uncertainty, size = _CHANNELS[channel]
        impairments = None
        if csi == "uncertain":
            impairments = Impairments(
                uncertainty=uncertainty,
                uncertainty_kind=self.uncertainty_kind,
                redraw_every=self.redraw_every,
            )
        if channel.startswith("mimo"):
            responses, payload = [exponential_matrix(size, size)], 50_000
        else:
            tenths = range(3, 21, 5) if self.quick else range(1, 21)
            responses, payload = [exponential_taps(n / 10, size) for n in tenths], 25_000
        return Scenario(channel, responses, impairments=impairments, payload_length=payload)
