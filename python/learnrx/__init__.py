"""GNU Radio receivers that learn the channel from a preamble.

Names load on first use, so that `gnuradio.learnrx.core` works where GNU Radio is not installed.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULE_OF = {
    "bcjr": "blocks.trellis",
    "bcjrnet": "blocks.isi_detectors",
    "deepsic": "blocks.mimo_detectors",
    "demodulator": "blocks.demodulator",
    "error_counter": "blocks.counter",
    "error_rate_sink": "blocks.qt.error_rate_sink",
    "frame_builder": "blocks.builder",
    "frame_format": "core.frame",
    "isi_awgn_channel": "blocks.channels",
    "isi_poisson_channel": "blocks.channels",
    "known_likelihood": "blocks.trellis",
    "learned_likelihood": "blocks.isi_detectors",
    "make_preamble": "core.frame",
    "mimo_awgn_channel": "blocks.channels",
    "mimo_map": "blocks.mimo_detectors",
    "mimo_poisson_channel": "blocks.channels",
    "mimo_sic": "blocks.mimo_detectors",
    "model_sink": "blocks.qt.model_sink",
    "packet_code": "core.coding.packets",
    "payload_extractor": "blocks.extractor",
    "preamble_sync": "blocks.sync",
    "turbo_receiver": "blocks.turbo_receiver",
    "turbo_transmitter": "blocks.turbo_transmitter",
    "viterbi": "blocks.trellis",
    "viterbinet": "blocks.isi_detectors",
}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
