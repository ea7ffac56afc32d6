"""JSON without repeated keys. A large file is parsed a buyer at a time, and never becomes one tree of objects."""

import json
import re
from contextlib import suppress
from typing import Any

from fisher_market.files.document import Entries
from fisher_market.files.limits import too_deep
from market_core.errors import InputError

_MOST_AT_ONCE = 4 << 20  # characters; up to here the tree is small, and building it whole is faster
_SPACE = re.compile(r"[ \t\r\n]*")
_KEY = re.compile(r'[ \t\r\n]*"([^"\\\0-\x1f]*)"[ \t\r\n]*:[ \t\r\n]*')
_AFTER_VALUE = re.compile(r"[ \t\r\n]*([,}]?)")


def parse_json(text: str) -> dict[str, Any] | Entries:
    if len(text) <= _MOST_AT_ONCE:
        with suppress(ValueError, RecursionError):  # going step by step finds the fault's place
            if isinstance(document := json.loads(text, object_pairs_hook=without_repeats), dict):
                return document
    return _step_by_step(text)


def _step_by_step(text: str) -> Entries:
    """The document's entries. Those that are mappings are parsed only as they are read."""
    cursor = _Cursor(text)
    if not cursor.at("{"):
        cursor.value()
        raise InputError("a market file must be a mapping with 'goods' and 'buyers' as its keys")
    yield from cursor.entries(lazily=True)
    if not cursor.at_end():
        raise cursor.error("there is more after the end of the market")
    cursor.text = ""  # whoever still holds a section must not keep the text alive


class _Cursor:
    def __init__(self, text: str) -> None:
        self.text = text
        self.position = 0
        self._decode = json.JSONDecoder(object_pairs_hook=without_repeats).raw_decode
        self._key = ""
        self._fault: InputError | None = None

    def at(self, start: str) -> bool:
        if space := _SPACE.match(self.text, self.position):
            self.position = space.end()
        return self.text.startswith(start, self.position)

    def at_end(self) -> bool:
        return self.at("") and self.position == len(self.text)

    def entries(self, lazily: bool = False) -> Entries:
        self.position += 1
        if self.at("}"):
            self.position += 1
            return
        while True:
            key = self._key = self._next_key()
            if lazily and self.at("{"):
                section = self.entries()
                yield key, section
                for _ in section:  # whatever the reader left
                    pass
                if self._fault:
                    raise self._fault
            else:
                yield key, self.value()
            after = _AFTER_VALUE.match(self.text, self.position)
            assert after  # the pattern matches nothing, too
            self.position = after.end()
            if after[1] == "}":
                return
            if not after[1]:
                raise self.error("expecting ',' or '}'")

    def value(self) -> Any:
        try:
            value, self.position = self._decode(self.text, self.position)
        except json.JSONDecodeError as error:
            self.position = error.pos
            raise self.error(error.msg[0].lower() + error.msg[1:].removesuffix(" at")) from None
        except InputError as error:
            raise self.error(f"in {self._key!r}, {error}") from None
        except ValueError:
            raise self.error(f"in {self._key!r}, a number has too many digits") from None
        except RecursionError:
            raise self.error(str(too_deep())) from None
        return value

    def error(self, cause: str) -> InputError:
        line = self.text.count("\n", 0, self.position) + 1
        column = self.position - self.text.rfind("\n", 0, self.position)
        if self.at_end():
            cause = "the file ends too early"
        elif self.text.startswith(("/", "#"), self.position):
            cause = "JSON cannot have comments; YAML and TOML can"
        elif self.text.startswith(("}", "]"), self.position) and self.text[: self.position].rstrip().endswith(","):
            cause = "JSON allows no comma after the last item"
        self._fault = InputError(f"line {line}, column {column}: {cause}")
        return self._fault

    def _next_key(self) -> str:
        if plain := _KEY.match(self.text, self.position):
            self.position = plain.end()
            return plain[1]
        if not self.at('"'):
            raise self.error("expecting a name in double quotes")
        key: str = self.value()
        if not self.at(":"):
            raise self.error("expecting ':'")
        self.position += 1
        self.at("")
        return key


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        repeated = next(key for key, _ in pairs if mapping.pop(key, pairs) is pairs)
        raise InputError(f"the key {repeated!r} appears twice")
    return mapping
