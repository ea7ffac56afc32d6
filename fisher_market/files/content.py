"""The bytes of a file or of standard input, and the text that they encode."""

import codecs
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from fisher_market.files.code_pages import code_page_of, decodes
from fisher_market.files.foreign import refuse_foreign_bytes
from fisher_market.files.limits import check_size
from market_core.errors import InputError

FilePath = str | os.PathLike[str]

ZIP, NPY, PARQUET = b"PK\x03\x04", b"\x93NUMPY", b"PAR1"  # how each format starts
_BLOCK = 1 << 20
# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def label_of(source: FilePath) -> str:
    """The source as a message names it."""
    name = os.fspath(source)
    return "standard input" if name == "-" else name if name.isprintable() and name else repr(name)


@contextmanager
def errors_in(source: FilePath) -> Iterator[None]:
    """Put the file's name before each complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label_of(source)}: {error}") from None


def open_content(source: FilePath, encoding: str | None, try_utf8: bool = False) -> "Text | bytes":
    """The file's text, or its bytes if it is in a binary format that can be read.

    `try_utf8` keeps `encoding` for text that is not UTF-8.
    """
    content = _read_bytes(source)
    if content.startswith((ZIP, NPY)) or (content.startswith(PARQUET) and b"\0" in content):
        return content
    refuse_foreign_bytes(content)
    text = Text(content, None if try_utf8 and decodes(content, "utf-8") else encoding)
    if not any(line.strip() for line in text.lines()):
        raise InputError("it is empty")
    return text


def _read_bytes(source: FilePath) -> bytes:
    try:
        if os.fspath(source) == "-":
            if sys.stdin is None:
                raise InputError("it is closed")
            return _read_within_limit(sys.stdin.buffer)
        with Path(source).expanduser().open("rb") as file:
            check_size(os.fstat(file.fileno()).st_size)
            return _read_within_limit(file)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None


def _read_within_limit(file: BinaryIO) -> bytes:
    content = io.BytesIO()
    while block := file.read(_BLOCK):
        if not content.tell() and block.startswith(bytes(4)):
            raise _not_text()
        content.write(block)
        check_size(content.tell())
    return content.getvalue()


class Text:
    """Encoded text. Keeping it encoded lets a table be read line by line in little memory."""

    def __init__(self, content: bytes, encoding: str | None) -> None:
        self._content = content
        self.guessed = False
        marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
        self.encoding = marked or encoding or _unmarked_utf16(content) or "utf-8"
        if (line := self._undecodable_line()) is not None:
            if self.encoding != "utf-8" or encoding:
                raise InputError(f"line {line} is not valid {self.encoding.removesuffix('-sig')} text")
            if b"\0" in content:
                raise _not_text()
            self.encoding, self.guessed = code_page_of(content, line), True
        if re.search("[\0-\x08]", self.start()):
            raise _not_text()

    @property
    def remark(self) -> str:
        """What a note says of the encoding."""
        return f"encoding guessed as {self.encoding} (if names look wrong, give --encoding)" if self.guessed else ""

    def lines(self) -> TextIO:
        """Split at any kind of line end, which is kept."""
        return io.TextIOWrapper(io.BytesIO(self._content), self.encoding, newline="")

    def start(self) -> str:
        return self.lines().read(1 << 16)

    def whole(self) -> str:
        """The text, once: the bytes are let go, so that a large file is not held twice."""
        content, self._content = self._content, b""
        return content.decode(self.encoding).lstrip("\ufeff").rstrip("\x1a")

    def _undecodable_line(self) -> int | None:
        try:
            lines = self.lines()
        except (LookupError, ValueError):
            raise InputError(f"there is no text encoding called {self.encoding!r}") from None
        try:
            while lines.read(_BLOCK):
                pass
        except UnicodeDecodeError:
            replaced = io.TextIOWrapper(io.BytesIO(self._content), self.encoding, errors="replace")
            return next((number for number, line in enumerate(replaced, start=1) if "\ufffd" in line), 1)
        except UnicodeError:  # UTF-16 or UTF-32 was named, and the file has no mark
            return 1
        return None


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and separators give UTF-16 a zero in every other byte, and other text has none."""
    even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
    if 8 * max(even, odd) <= min(len(content), 4096):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _not_text() -> InputError:
    return InputError("this is neither text nor an xlsx workbook, a .npy file or a Parquet file")
