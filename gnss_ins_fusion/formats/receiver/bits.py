"""Bit fields and cyclic codes. A run of bits is a string of "0" and "1", first bit first."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from gnss_ins_fusion.formats.receiver.clock import require
from gnss_ins_fusion.vectors import Array

_CRC24Q = 0x1864CFB
_LONGEST_CODEWORD = 8 * 1029  # an RTCM frame
_POWERS = 2 ** np.arange(30, -1, -1, dtype=np.int64)


class Cursor:
    """Reads runs of fields of one width. Raises `ValueError` past the end."""

    def __init__(self, payload: bytes) -> None:
        self._bits = np.unpackbits(np.frombuffer(payload, np.uint8))
        self._at = 0

    def bits(self, count: int) -> NDArray[np.uint8]:
        self._at += count
        require(self._at <= len(self._bits), "length")
        return self._bits[self._at - count : self._at]

    def unsigned(self, count: int, width: int) -> NDArray[np.int64]:
        return self.bits(count * width).reshape(count, width) @ _POWERS[-width:]

    def signed(self, count: int, width: int) -> Array:
        """NaN for the most negative number, which marks a missing value."""
        values, half = self.unsigned(count, width), 1 << width - 1
        return np.where(values == half, np.nan, (values ^ half) - half)


def to_bits(words: Iterable[int], width: int) -> str:
    """The lowest `width` bits of each word, joined."""
    return "".join(f"{word:032b}"[-width:] for word in words)


def twos_complement(bits: str) -> int:
    return int(bits, 2) - (int(bits[0]) << len(bits))


def sign_and_magnitude(bits: str) -> int:
    return -int(bits[1:], 2) if bits[0] == "1" else int(bits, 2)


@cache
def _spans(layout: str) -> list[tuple[str, slice]]:
    spans, start = [], 0
    for field in layout.split():
        name, width = field.split(":")
        if name != "_":
            spans.append((name, slice(start, start + int(width))))
        start += int(width)
    return spans


def split_fields(pages: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Cut up pairs of layout and bits. A layout reads "week:10 _:2 health:6", where "_" is skipped.

    A name that comes again, on the same page or a later one, continues the field.
    """
    fields: dict[str, str] = defaultdict(str)
    for layout, bits in pages:
        for name, span in _spans(layout):
            fields[name] += bits[span]
    return dict(fields)


@cache
def _parity_check(generator: int) -> int:
    """A mask whose bit i is the leading coefficient of x^i modulo the generator."""
    leading = generator.bit_length() - 2
    mask, remainder = 0, 1
    for power in range(_LONGEST_CODEWORD + leading):
        top = remainder >> leading
        mask |= top << power
        remainder = remainder << 1 ^ generator * top
    return mask


def is_codeword(value: int, generator: int = _CRC24Q) -> bool:
    """Whether the generator polynomial divides `value`: a message followed by its check bits.

    The remainder is zero if its leading coefficient is zero under every shift. Each shift is one
    operation on the whole message, and a wrong message fails after two of them on average.
    """
    mask = _parity_check(generator)
    return not any((value << shift & mask).bit_count() & 1 for shift in range(generator.bit_length() - 1))
