"""A file's bytes however it was packed: gzip, bzip2, xz, zip, Unix compress, Hatanaka's compact RINEX."""

import bz2
import contextlib
import gzip
import itertools
import lzma
import re
import subprocess
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.libraries import library

SUFFIX = r"(?:\.(?:gz|bz2|xz|zip|z))?"  # a pattern for the end of a name in lower case
MAX_RATIO = 500  # recordings expand some 3 to 50 times
_ALWAYS_EXPANDED = 16 << 20  # bytes, whatever the ratio
_BLOCK = 1 << 18
_BZIP2 = re.compile(rb"BZh\d(1AY&SY|\x17rE8P\x90)")
_UNREAD = {  # by their first bytes
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it",
    b"Rar!\x1a": "a RAR archive; unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; expand it with unzstd",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"ULog\x01\x12\x35": "a PX4 log; convert it with ulog2csv",
    b"$@": "Septentrio's SBF; convert it to RINEX with convbin, or record NMEA and RTCM 3",
    b"\xaa\x44\x12": "NovAtel's binary format; convert it to RINEX with convbin, or record NMEA and RTCM 3",
}


def unpacked_name(name: str) -> str:
    """In lower case, without the suffix of a compression."""
    return re.sub(SUFFIX + "$", "", name.lower(), count=1)


def unread_format(start: bytes) -> str | None:
    """What a file that begins so is, and what to do about it, if its format is known but not read."""
    return next((words for mark, words in _UNREAD.items() if start.startswith(mark)), None)


class PackedFile:
    """It is known by its content, and expanded piece by piece."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fraction_read = 0.0

    def blocks(self) -> Iterator[bytes]:
        """None is empty. Raises `InputError`."""
        blocks = self._expanded()
        first = next(blocks, b"")
        blocks = itertools.chain([first], blocks) if first else blocks
        yield from self._from_hatanaka(blocks) if b"CRINEX VERS" in first[:100] else blocks

    def _expanded(self) -> Iterator[bytes]:
        done = 0
        try:
            with contextlib.ExitStack() as stack:
                file = stack.enter_context(open(self.path, "rb"))
                size, stream = self.path.stat().st_size, self._stream(file, stack)
                while block := stream.read1(_BLOCK):
                    self._check_ratio(done := done + len(block), size)
                    self.fraction_read = file.tell() / size if size and file.seekable() else 0.0
                    yield block
        except EOFError:  # as when the logger lost power
            warnings.warn(f"{self.path}: the compressed data are cut off after byte {done}", stacklevel=2)
        except (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            cause = getattr(error, "strerror", None) or f"the compressed data are damaged after byte {done}"
            raise InputError(f"{self.path}: {cause}") from None

    def _check_ratio(self, expanded: int, size: int) -> None:
        if size and expanded > max(_ALWAYS_EXPANDED, MAX_RATIO * size):
            raise InputError(f"{self.path}: expands over {MAX_RATIO} times, which no recording does")

    def _stream(self, file: Any, stack: contextlib.ExitStack) -> Any:
        start = file.peek(10)
        if start.startswith(b"\x1f\x8b"):
            return gzip.GzipFile(fileobj=file)
        if _BZIP2.match(start):
            return bz2.BZ2File(file)
        if start.startswith(b"\xfd7zXZ"):
            return lzma.LZMAFile(file)
        if start.startswith(b"PK\x03\x04"):
            return self._member(stack.enter_context(zipfile.ZipFile(file)))
        if start.startswith(b"\x1f\x9d"):
            return self._from_compress(file, stack.enter_context(tempfile.TemporaryFile()))
        return file

    def _member(self, archive: zipfile.ZipFile) -> Any:
        names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX/)", name)]
        if "[Content_Types].xml" in names or "content.xml" in names:
            raise InputError(f"{self.path}: is a workbook; save the sheet as CSV")
        if len(names) != 1:
            raise InputError(f"{self.path}: holds {len(names)} files and not one; unpack it")
        try:
            return archive.open(names[0])
        except RuntimeError:
            raise InputError(f"{self.path}: has a password or an unusual compression; unpack it") from None

    def _from_compress(self, file: Any, expanded: Any) -> Any:
        check, size = self._check_ratio, self.path.stat().st_size

        class Bounded:
            def write(self, data: bytes) -> int:
                check(expanded.tell() + len(data), size)
                return expanded.write(data)

            def flush(self) -> None:
                pass

        try:
            library("ncompress", f"{self.path}: reading a .Z file").decompress(file, Bounded())
        except InputError:
            raise
        except ValueError:
            raise InputError(f"{self.path}: the compressed data are damaged") from None
        expanded.seek(0)
        return expanded

    def _from_hatanaka(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        """The package's function holds the whole result in memory, so its program is run instead."""
        package = library("hatanaka", f"{self.path}: reading Hatanaka-compressed RINEX")
        program = Path(package.bin.__file__).with_name("crx2rnx")
        with tempfile.TemporaryFile() as compact, tempfile.TemporaryFile() as messages:
            compact.writelines(blocks)
            compact.seek(0)
            process: Any = subprocess.Popen(
                [program, "-"], stdin=compact, stdout=subprocess.PIPE, stderr=messages
            )
            with process:
                yield from iter(lambda: process.stdout.read(_BLOCK), b"")
            messages.seek(0)
            message = " ".join(messages.read(300).decode("ascii", "replace").split())
        if "truncated" in message:
            warnings.warn(f"{self.path}: the compressed data are cut off", stacklevel=2)
        elif process.returncode not in (0, 2):  # 2 after a warning
            raise InputError(f"{self.path}: the Hatanaka-compressed data are damaged: {message!r}")
