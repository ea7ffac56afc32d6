"""Guessing the legacy code page of text that is not UTF-8. Only names can depend on the guess."""

import io
import re
from itertools import islice

from charset_normalizer import from_bytes

from fisher_market.files.content import decodes
from market_core.errors import InputError

_WESTERN = ("cp1252", "mac_roman", "cp850", "cp1250")
_OTHERS = ("cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950", "koi8_r")
_LETTER = "A-Za-zÀ-ÖØ-öø-ÿŒœŠšŽž"
# What Latin text does not have: three accented letters in a row, a symbol inside a word, or a capital after a small one.
_GARBLED = re.compile(
    r"[^\0-\x7f]{3}|[¤¦¨¬¯¸¶ƒˆ˜†‡‰‹›‚„]|[a-z][À-ÞŒŠŽŸ]|(?<![^\W\d])[^\0-\x7f\s]{2}(?![^\W\d])"
    rf"|[{_LETTER}][¡-¬®-³µ-¿™•…“”][{_LETTER}]"
)


def code_page_of(content: bytes, first_bad_line: int) -> str:
    lines = list(islice((line for line in io.BytesIO(content) if not line.isascii()), 2000))
    if 2 * sum(decodes(line, "utf-8") for line in lines) >= len(lines):
        raise InputError(
            f"line {first_bad_line} is not valid UTF-8, though other lines are; mend it, or give --encoding"
        )
    # Statistics need more than the few accents of a table of names, so the commonest pages get the first say.
    sample = b"".join(lines)
    for page in _WESTERN[:1]:
        if decodes(content, page) and not _GARBLED.search(sample.decode(page)):
            return page
    words = b" ".join(dict.fromkeys(re.findall(rb"[^,;\t\r\n\"]*[\x80-\xff][^,;\t\r\n\"]*", sample[: 1 << 16])))
    for match in from_bytes(words, cp_isolation=[*_WESTERN, *_OTHERS], threshold=0.5):
        if decodes(content, match.encoding):
            return match.encoding
    raise InputError(
        f"line {first_bad_line} is not UTF-8, and its encoding is unclear; give --encoding, such as cp1252"
    )
