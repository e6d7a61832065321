"""Receiving a signal of which no symbol is known: samples in, LLRs out."""

from .demodulator import Demodulator

__all__ = ["Demodulator"]
