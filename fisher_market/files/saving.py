"""Writing the market file, a line for each good and buyer, in a form that reads back to the same bits."""

import json
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fisher_market.files.atomic import write_files
from fisher_market.files.content import FilePath, label_of
from fisher_market.files.document import BUYER_KEYS, MARKET_FORMAT
from fisher_market.files.formats import format_by_suffix
from market_core.arrays import bounds_of, run_starts
from market_core.buyers import PARAMETERS
from market_core.errors import InputError
from market_core.market import Market
from market_core.tasks import SOLE_TASK

# YAML and TOML forbid or fold these, and a terminal would act on some.
_UNSAFE = re.compile("[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]")
_LONGEST_YAML_KEY = 250  # in characters; a key of over 1024 bytes must be marked with "?"


def save_market(market: Market, path: FilePath, *, format: str | None = None) -> None:
    """Write a market file: YAML or TOML if the suffix or `format` says so, else JSON. "-" is standard output."""
    if not isinstance(market, Market):
        raise InputError(f"save_market takes a Market, not {type(market).__name__}; as_market(values) makes one")
    syntax = format or format_by_suffix(path) or "json"
    if syntax not in ("json", "yaml", "toml"):
        raise InputError(f"{label_of(path)}: a market file is written as .json, .yaml or .toml, not as {syntax}")
    lines = _Writer(market, syntax).lines()
    if os.fspath(path) != "-":
        write_files({Path(path).expanduser(): lines})
    elif hasattr(sys.stdout, "buffer"):  # UTF-8, whatever the locale
        sys.stdout.flush()
        sys.stdout.buffer.writelines(map(str.encode, lines))
        sys.stdout.buffer.flush()
    else:
        sys.stdout.writelines(lines)


class _Task(NamedTuple):
    name: str
    value: float
    max_each: float
    needs: str  # the whole field, as it is written


class _Writer:
    """The three syntaxes share quoted strings, lists and one-line mappings, and differ only around them."""

    def __init__(self, market: Market, syntax: str) -> None:
        self._market = market
        self._syntax = syntax
        self._good_keys = [self._key(good) for good in market.goods]
        self._field = {
            name: self._key(name) if syntax == "json" else name + (" = " if syntax == "toml" else ": ")
            for name in ("supply", "reserve", *BUYER_KEYS, "value", "cap")
        }

    def lines(self) -> Iterator[str]:
        sections = (("goods", self._goods(), self._market.goods), ("buyers", self._buyers(), self._market.buyers))
        if self._syntax == "json":
            yield f'{{"format": {MARKET_FORMAT}'
            for section, entries, _ in sections:
                yield f',\n "{section}": {{'
                yield from (f"{',' if index else ''}\n  {entry}" for index, entry in enumerate(entries))
                yield "\n }"
            yield "}\n"
        elif self._syntax == "yaml":
            yield f"format: {MARKET_FORMAT}\n"
            for section, entries, names in sections:
                yield f"{section}:\n" if names else f"{section}: {{}}\n"
                yield from (f"  {entry}\n" for entry in entries)
        else:
            yield f"format = {MARKET_FORMAT}\n"
            for section, entries, _ in sections:
                yield f"\n[{section}]\n"
                yield from (f"{entry}\n" for entry in entries)

    def _goods(self) -> Iterator[str]:
        market, field = self._market, self._field
        for good, supply, reserve in zip(market.goods, market.supplies.tolist(), market.reserves.tolist(), strict=True):
            fields = [field["supply"] + _number(supply), *([field["reserve"] + _number(reserve)] if reserve else [])]
            yield self._key(good, starts_line=True) + _mapping(fields)

    def _buyers(self) -> Iterator[str]:
        market, field = self._market, self._field
        plain = (run_starts(market.segment_buyers, market.segment_goods) & (market.caps == math.inf)).all()
        bounds = market.bounds.tolist()
        parameters = [(parameter, getattr(market, parameter.name).tolist()) for parameter in PARAMETERS]
        task_bounds = bounds_of(np.bincount(market.tasks.buyers, minlength=len(market.buyers))).tolist()
        tasks, has_shares = self._tasks(), market.has_shares.tolist()
        for index, buyer in enumerate(market.buyers):
            fields = [field["budget"] + _number(float(market.budgets[index]))]
            for parameter, settings in parameters:
                if (setting := settings[index]) != parameter.default:
                    fields.append(field[parameter.name] + (json.dumps if parameter.is_flag else _number)(setting))
            if task_count := task_bounds[index + 1] - task_bounds[index]:
                fields += self._task_fields(list(islice(tasks, task_count)))
                yield self._key(buyer, starts_line=True) + _mapping(fields)
                continue
            own = slice(bounds[index], bounds[index + 1])
            keys = list(map(self._good_keys.__getitem__, market.segment_goods[own].tolist()))
            if market.max_each is not None:
                fields += self._max_each(keys, market.max_each[own].tolist())
            values = map(_number, market.values[own].tolist())
            if plain:
                entries: Iterable[str] = map(str.__add__, keys, values)
            else:
                entries = self._segments(zip(keys, values, market.caps[own].tolist(), strict=True))
            fields.append(field["shares" if has_shares[index] and keys else "values"] + _mapping(entries))
            yield self._key(buyer, starts_line=True) + _mapping(fields)

    def _tasks(self) -> Iterator[_Task]:
        tasks = self._market.tasks
        keys = map(self._good_keys.__getitem__, tasks.need_goods.tolist())
        needs = map(str.__add__, keys, map(_number, tasks.need_units.tolist()))
        sizes = np.bincount(tasks.need_tasks, minlength=len(tasks)).tolist()
        spelled = (self._field["needs"] + _mapping(islice(needs, size)) for size in sizes)
        return map(_Task, tasks.names, tasks.values.tolist(), tasks.max_each.tolist(), spelled)

    def _task_fields(self, tasks: list[_Task]) -> list[str]:
        keys = [self._key(task.name) for task in tasks]
        limits = self._max_each(keys, [task.max_each for task in tasks])
        if [(task.name, task.value) for task in tasks] == [(SOLE_TASK, 1)]:
            return [*limits, tasks[0].needs]
        described = (_mapping([self._field["value"] + _number(task.value), task.needs]) for task in tasks)
        return [*limits, self._field["tasks"] + _mapping(map(str.__add__, keys, described))]

    def _max_each(self, keys: list[str], limits: list[float]) -> list[str]:
        """The field, if there is any limit. It is one number where all the limits are the same."""
        entries = [key + _number(limit) for key, limit in zip(keys, limits, strict=True) if limit < math.inf]
        if not entries:
            return []
        return [self._field["max_each"] + (_number(limits[0]) if len(set(limits)) == 1 else _mapping(entries))]

    def _segments(self, segments: Iterable[tuple[str, str, float]]) -> Iterator[str]:
        for key, group in groupby(segments, itemgetter(0)):
            parts = [
                (value, "" if cap == math.inf else f", {self._field['cap']}{_number(cap)}") for _, value, cap in group
            ]
            if len(parts) == 1 and not parts[0][1]:
                yield key + parts[0][0]
            else:
                yield f"{key}[{', '.join(_mapping([self._field['value'] + value + cap]) for value, cap in parts)}]"

    def _key(self, name: str, starts_line: bool = False) -> str:
        quoted = _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", json.encoder.encode_basestring(name))
        if self._syntax == "yaml" and len(quoted) > _LONGEST_YAML_KEY:
            return f"? {quoted}\n  : " if starts_line else f"? {quoted} : "
        return quoted + (" = " if self._syntax == "toml" else ": ")


def _mapping(entries: Iterable[str]) -> str:
    return "{" + ", ".join(entries) + "}"


def _number(number: float) -> str:
    """The shortest exact spelling. YAML 1.1 takes 1e-05 for text, so an exponent comes with a point."""
    text = repr(number)
    return text.removesuffix(".0") if "." in text else text.replace("e", ".0e")
