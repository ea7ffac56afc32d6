"""What a reader is unsure of. Each doubt names the option that settles it, and ends up in the result's warnings."""

import re
import shlex

from market_core.errors import InputError

_MOST_SHOWN = 10
_QUOTED = r"""'[^']*'|"[^"]*\""""
_WORD = rf"""(?:[^\s'"]|{_QUOTED})+?(?=[,.;:)]?(?:\s|$))"""  # of a shell, without the punctuation after it
_OPTION = re.compile(rf"--(?:(no-)?(names|ranks)\b|(columns|layout|scores|missing)\b(?: ({_WORD}))?)")


class Doubts:
    """A file's author can add an option at once, so a question stops the reading of a file. A program that hands over
    a DataFrame or a dict has to go on working, so there the same question is a warning.
    """

    def __init__(self, stops: bool) -> None:
        self._stops = stops
        self._said: dict[str, None] = {}

    def say(self, sentence: str) -> None:
        self._said[sentence] = None

    def ask(self, question: str, reading: str) -> None:
        if self._stops:
            raise InputError(question)
        self.say(f"{question[0].upper()}{question[1:]}. It was read as {reading}.")

    def sentences(self) -> tuple[str, ...]:
        said = list(self._said)
        if len(said) > _MOST_SHOWN + 1:
            said[_MOST_SHOWN:] = [f"There are {len(said) - _MOST_SHOWN:,} more doubts about this table."]
        return tuple(said)


def quoted(word: str) -> str:
    """For an option that a message suggests. Where double quotes are safe, they suit Windows' command prompt too."""
    return f'"{word}"' if shlex.quote(word) != word and set(word).isdisjoint('"$`\\!%') else shlex.quote(word)


def in_python(message: str) -> str:
    """The message with keywords of `as_market` in place of the command line's options."""

    def keyword(found: re.Match[str]) -> str:
        negated, flag, name, word = found.groups()
        if flag:
            return f"as_market(..., {flag}={not negated})"
        if word and ("=" in word or "," in word or name in ("layout", "missing")):
            return f"as_market(..., {name}={re.sub(_QUOTED, lambda part: part[0][1:-1], word)!r})"
        return f"as_market's {name}={f' {word}' if word else ''}"

    return _OPTION.sub(keyword, message)
