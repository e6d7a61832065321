"""Make examples/ax25_packets.wav: FM audio with AX.25 packets at 9600 baud.

The noise between the bursts is louder than they are, as with the squelch open. Each has an echo, a
wandering level and a clock that is 0.2% fast, and the second is inverted.
"""

import binascii
import re
import sys
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

SAMPLE_RATE, SYMBOL_RATE = 48_000, 9600 * 1.002
TEXTS = (
    "These packets are emulated: AX.25 at 9600 baud, as an FM receiver hears it.",
    "The scrambler never restarts, so no symbol is known in advance.",
    "The demodulator learned timing, level and echo from each burst alone.",
)
FLAG = "01111110"


def address(call: str, is_last: bool) -> bytes:
    return bytes(ord(letter) << 1 for letter in call.ljust(6)) + bytes([0x60 | is_last])


def hdlc(text: str) -> str:
    """The bits of an unnumbered information frame, with its CRC, stuffing and flags."""
    frame = address("CQ", False) + address("N0CALL", True) + b"\x03\xf0" + text.encode()
    bits = "".join(f"{byte:08b}"[::-1] for byte in frame)
    crc = binascii.crc_hqx(int(bits, 2).to_bytes(len(frame), "big"), 0xFFFF) ^ 0xFFFF
    return 24 * FLAG + re.sub("11111", "111110", f"{bits}{crc:016b}") + 4 * FLAG


def line_coded(bits: str, rng: np.random.Generator) -> NDArray[np.float64]:
    """Levels of ±1 after NRZI and G3RUH's scrambler, 1 + x^12 + x^17, from any state."""
    sent = rng.integers(2, size=17).tolist()
    for level in np.cumsum([bit == "0" for bit in bits]) % 2:
        sent.append(level ^ sent[-12] ^ sent[-17])
    return 2.0 * np.array(sent) - 1


def audio() -> NDArray[np.float64]:
    rng, fine = np.random.default_rng(0), 32
    pieces = [rng.normal(0, 2, SAMPLE_RATE // 20)]
    for number, text in enumerate(TEXTS):
        levels = np.convolve(line_coded(hdlc(text), rng), [1, 0.45]) * (-1) ** number
        pulses = gaussian_filter1d(levels.repeat(fine), 0.27 * fine)
        times = np.arange(rng.random(), len(levels), SYMBOL_RATE / SAMPLE_RATE)
        burst = np.interp(times * fine, np.arange(len(pulses)), pulses)
        burst += 0.4 * np.sin(times / 150 + number) + rng.normal(0, 0.35, len(times))
        pieces += [burst, rng.normal(0, 2, SAMPLE_RATE // 20)]
    pieces.append(rng.normal(0, 2, SAMPLE_RATE // 4))  # For the look-ahead of the receiver.
    return np.concatenate(pieces) / 10


if __name__ == "__main__":
    usual = Path(__file__).resolve().parents[1] / "examples/ax25_packets.wav"
    soundfile.write(sys.argv[1] if sys.argv[1:] else usual, audio(), SAMPLE_RATE, "PCM_16")
