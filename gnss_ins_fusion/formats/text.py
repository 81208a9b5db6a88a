"""Read a text file however it was saved: any line end, UTF-8, UTF-16 or UTF-32, compressed or not."""

import codecs
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.packing import PackedFile, unread_format

MAX_LINE_LENGTH = 1 << 16
MAX_FILLER = 2_000_000  # lines; a spreadsheet may pad a table to half as many
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Of a legacy code page only the signs in units matter, and the Western ones agree on those.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_DIGIT = re.compile(r"\d")


class Lines(NamedTuple):
    """Consecutive lines of a file, without their ends."""

    first: int  # the number of the first one, from 1
    lines: list[str]
    ended: bool = True  # False for a last line that has no line end, which always comes alone


class TextFile:
    """A file that is read in chunks of lines, so that its size does not matter."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.has_code_page = False  # what was read so far is not all Unicode
        self._bytes = PackedFile(path)

    @property
    def fraction_read(self) -> float:
        return self._bytes.fraction_read

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def warn_of_cut(self, line: int) -> None:
        warnings.warn(f"{self.path}, line {line}: the last line is cut off, and was left out", stacklevel=2)

    def chunks(self) -> Iterator[Lines]:
        number, rest, filler = 1, "", 0
        for text in self._texts():
            *lines, rest = (rest + text).split("\n")
            if len(rest) > MAX_LINE_LENGTH:
                raise self.error(number + len(lines), f"longer than {MAX_LINE_LENGTH} characters")
            filler = 0 if _DIGIT.search(text) else filler + len(lines)
            if filler > MAX_FILLER:
                raise self.error(number, f"over {MAX_FILLER:,} lines in a row hold no number")
            if lines:
                yield Lines(number, lines)
                number += len(lines)
        if rest.strip():
            yield Lines(number, [rest], ended=False)

    def whole(self, limit: int) -> str:
        """All of a small file, with ``\\n`` for line ends. `limit` is in characters."""
        lines: list[str] = []
        length = 0
        for chunk in self.chunks():
            lines += chunk.lines
            length += sum(map(len, chunk.lines)) + len(chunk.lines)
            if length > limit:
                raise InputError(f"{self.path}: longer than {limit} characters")
        return "\n".join(lines)

    def _texts(self) -> Iterator[str]:
        decoder = None
        for data in itertools.chain(self._bytes.blocks(), [b""]):
            if decoder is None:
                if words := unread_format(data):
                    raise InputError(f"{self.path}: is {words}")
                encoding = _encoding(data)
                errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
                characters = codecs.getincrementaldecoder(encoding)(errors)
                decoder = io.IncrementalNewlineDecoder(characters, translate=True)
            text = decoder.decode(data, final=not data).replace("\0", "")  # a power loss can leave zeros
            if not text.isascii():
                text, undecoded = text.translate(_WINDOWS_1252), text
                self.has_code_page |= text != undecoded
            yield text.replace("\N{NO-BREAK SPACE}", " ")


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:16:2], start[1:16:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    if odd and all(odd) and not any(even):
        return "utf-16-be"
    return "utf-8-sig"


def read_text(path: Path, limit: int) -> str:
    return TextFile(path).whole(limit)


def quoted(text: str) -> str:
    """Part of a file, short and harmless enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
