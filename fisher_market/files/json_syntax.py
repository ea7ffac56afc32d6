"""JSON, parsed by jiter, which refuses repeated keys. msgspec silently keeps the last one."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import jiter

from fisher_market.files.limits import too_deep
from market_core.errors import InputError

# A whole file's objects take 50 to 260 bytes a value, against 32 as arrays, so a large file is parsed in pieces.
_PIECE_CHARACTERS = 1 << 17
_MOST_CUTS = 1000  # that are considered for the end of one piece
_BETWEEN_MAPPINGS = re.compile(r'\}[ \t\r\n]*+,(?=\s*+"(?:[^"\\]|\\.)*+"\s*+:\s*+\{)')
_CAUSES = {
    "EOF while parsing a string": "the file ends too early, or a closing quote is missing",
    "EOF .*": "the file ends too early",
    "trailing comma": "JSON allows no comma after the last item",
    "trailing characters": "there is more after the end of the document",
    "key must be a string": "expected a name in double quotes",
    "expected (value|ident)": "expected a value",
    "control character .*": "a closing quote is missing, or the text holds a control character",
    "number out of range": "a number has too many digits",
    "recursion limit exceeded": str(too_deep()),
    ".*(hex escape|code point)": "the text is not valid Unicode",
}


def parse_json(text: str, start: int = 0, opening: str = "") -> Any:
    """The text from `start` on, with `opening` put before it."""
    try:
        return _parse(opening + text[start:])
    except ValueError as error:
        cause, line, column = re.split(r" at line (\d+) column (\d+)$", str(error))[:3]
    rest = (opening + text[start:]).split("\n", int(line) - 1)[-1]
    through = rest.encode(errors="surrogatepass")[: int(column)].decode(errors="replace")  # jiter counts bytes
    raise _error(text, max(len(text) - len(rest) + len(through) - 1, 0), cause)


def json_pieces(text: str) -> Iterator[Any]:
    """The document as several smaller ones. Each begins with more of the section that the one before ended in."""
    start, opening, size = 0, "", _PIECE_CHARACTERS
    while cut := _likely_cut(text, start, size, opening.count("{")):
        try:  # two braces complete the piece only if the cut lies between two entries of a section
            piece = _parse(opening + text[start : cut.end() - 1] + "}}")
        except ValueError:
            size = 2 * (cut.end() - start)
        else:
            start, opening, size = cut.end(), f"{{{json.dumps(list(piece)[-1])}: {{", _PIECE_CHARACTERS
            yield piece
    yield parse_json(text, start, opening)


def _likely_cut(text: str, start: int, size: int, depth: int) -> re.Match[str] | None:
    """Mappings also meet inside a buyer, as its tasks do. Counting braces passes over those, unless names hold some."""
    counted = start
    for cut in islice(_BETWEEN_MAPPINGS.finditer(text, start + size), _MOST_CUTS):
        depth += text.count("{", counted, cut.end()) - text.count("}", counted, cut.end())
        counted = cut.end()
        if depth == 2:
            return cut
    return _BETWEEN_MAPPINGS.search(text, start + size)


def _parse(text: str) -> Any:
    return jiter.from_json(text.encode(errors="surrogatepass"), catch_duplicate_keys=True, cache_mode="keys")


def _error(text: str, position: int, cause: str) -> InputError:
    if repeat := re.fullmatch('(?s)Detected duplicate key "(.*)"', cause):
        cause = f"the key '{repeat[1]}' appears twice"
    elif text.startswith(("/", "#"), position) and "escape" not in cause:
        cause = "JSON cannot have comments; YAML and TOML can"
    else:
        cause = next((ours for theirs, ours in _CAUSES.items() if re.fullmatch(theirs, cause)), cause.replace("`", "'"))
    line, column = text.count("\n", 0, position) + 1, position - text.rfind("\n", 0, position)
    return InputError(f"line {line}, column {column}: {cause}")
