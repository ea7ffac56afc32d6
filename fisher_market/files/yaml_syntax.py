"""YAML, built from the parser's events: keys stay as typed, and tags, repeats and alias bombs get no further."""

import re
from typing import Any

import yaml

from fisher_market.files import limits
from market_core.errors import InputError

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
# A leading zero means octal in YAML 1.1 and not in 1.2, so 010 stays text and is refused as a number.
_NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9](?:_?\d)*)(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    **dict.fromkeys(("", "~", "null")),
    **{".inf": float("inf"), "+.inf": float("inf"), "-.inf": float("-inf"), ".nan": float("nan")},
}
_HARMLESS_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "map", "seq")}


def parse_yaml(text: str) -> Any:
    builder = _Builder(text)
    try:
        return builder.document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        too_deep = "nesting depth" in str(error.problem)  # the scanner reads ahead, and may get there first
        raise InputError(place + (str(limits.too_deep()) if too_deep else f"not valid YAML: {error.problem}")) from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None


class _Builder:
    def __init__(self, text: str) -> None:
        self._next = yaml.parse(text, _LOADER).__next__
        self._anchors: dict[str, tuple[Any, int]] = {}  # each anchor's content, and the nodes that it stands for
        self._most_nodes = max(limits.ALWAYS_SMALL, min(limits.MOST_ALIAS_GROWTH * len(text), limits.MOST_VALUES))
        self._nodes = 0
        self._aliased = 0
        self._keys: dict[str, str] = {}  # one string for each good, not one for each value

    def document(self) -> Any:
        self._next()
        if not isinstance(self._next(), yaml.DocumentStartEvent):
            raise InputError("it holds nothing but comments")
        content = self._node(self._next(), depth=0)
        self._next()
        if isinstance(event := self._next(), yaml.DocumentStartEvent):
            raise _error(event, "a second document starts here, but a market file holds one")
        return content

    def _node(self, event: Any, depth: int, is_key: bool = False) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag is not None and event.tag not in _HARMLESS_TAGS:
            raise _error(event, f"the tag {event.tag!r} has no meaning in a market file")
        before = self._nodes
        self._nodes += 1
        if isinstance(event, yaml.ScalarEvent):
            content = self._keys.setdefault(event.value, event.value) if is_key else _scalar(event)
        elif depth >= limits.MOST_NESTING:
            raise _error(event, str(limits.too_deep()))
        elif isinstance(event, yaml.MappingStartEvent):
            content = self._mapping(depth + 1)
        else:
            content = []
            while not isinstance(item := self._next(), yaml.SequenceEndEvent):
                content.append(self._node(item, depth + 1))
        if event.anchor:
            self._anchors[event.anchor] = (content, self._nodes - before)
        return content

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise _error(event, f"the alias *{event.anchor} comes before its anchor is complete")
        content, size = self._anchors[event.anchor]
        self._nodes += size
        self._aliased += size
        if self._aliased > self._most_nodes:
            raise _error(event, f"aliases expand to more than {self._most_nodes:,} items, the limit for this file")
        return content

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := self._next(), yaml.MappingEndEvent):
            key = self._node(event, depth, is_key=True)
            if not isinstance(key, str):
                raise _error(event, "a key must be a name")
            if key in own:
                raise _error(event, f"the key {key!r} appears twice")
            value = self._node(self._next(), depth)
            if key == "<<" and isinstance(event, yaml.ScalarEvent) and not event.style:
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise _error(event, "only mappings can be merged with <<")
                    merged = source | merged
            else:
                own[key] = value
        return merged | own if merged else own


def _scalar(event: Any) -> Any:
    text = event.value
    if event.tag.endswith("str") if event.tag else event.style:
        return text
    return float(text) if _NUMBER.fullmatch(text) else _WORDS.get(text.lower(), text)


def _error(event: Any, cause: str) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {cause}")
