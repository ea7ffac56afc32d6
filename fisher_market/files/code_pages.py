"""Guessing the legacy code page of text that is not UTF-8. Only names can depend on the guess."""

import io
import re
from collections.abc import Iterator
from itertools import islice, pairwise

from market_core.errors import InputError

_LATIN = ("cp1252", "mac_roman", "cp850", "cp1250")
_OTHERS = ("cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950", "koi8_r")
# What names in Latin letters do not have: accents alone or three in a row, odd signs, or a sign inside a word.
_NOT_LATIN = (
    r"[^\0-\x7f]{3}|(?<![^\W\d])[^\0-\x7f\s]{2}(?![^\W\d])|[¤¦¨¬¯¸¶ƒˆ˜†‡‰‹›‚„ˇ˘˙˛˝¸∏-≥─-◿]"
    r"|[^\W\d][¡-¬®-³µ-¿™•…“”][^\W\d]"
)


def code_page_of(content: bytes, first_bad_line: int) -> str:
    lines = list(islice((line for line in io.BytesIO(content) if not line.isascii()), 2000))
    if 2 * sum(decodes(line, "utf-8") for line in lines) >= len(lines):
        raise InputError(
            f"line {first_bad_line} is not valid UTF-8, though other lines are; mend it, or give --encoding"
        )
    sample = b"".join(lines)[: 1 << 16]
    names = b" ".join(dict.fromkeys(cell for cell in re.split(rb'[,;:\t\r\n"]', sample) if not cell.isascii()))
    for page in _candidates(names):
        if decodes(content, page):
            return page
    raise InputError(
        f"line {first_bad_line} is not UTF-8, and its encoding is unclear; give --encoding, such as cp1252"
    )


def decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _candidates(names: bytes) -> Iterator[str]:
    """Statistics need more than a few accents, so the Latin pages are first tried by their spelling alone."""
    for page in _LATIN:
        text = names.decode(page, errors="replace")
        if not re.search(_NOT_LATIN, text) and not _has_stray_capital(text):
            yield page
    from charset_normalizer import from_bytes

    matches = from_bytes(names, cp_isolation=[*_LATIN, *_OTHERS], threshold=0.5)
    yield from (match.encoding for match in sorted(matches, key=lambda match: _has_stray_capital(str(match))))


def _has_stray_capital(text: str) -> bool:
    return any(before.islower() and letter.isupper() and not letter.isascii() for before, letter in pairwise(text))
