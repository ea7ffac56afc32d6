"""Markets held as plain data, whether a Python caller built it or a JSON file spelled it out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fisher_market.files.document import BUYER_KEYS, MARKET_KEYS, read_document
from fisher_market.files.fairpyx import is_fairpyx, read_fairpyx
from fisher_market.files.options import FOR_ANY_TABLE, Options
from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.tables.arrays import is_sparse, read_array
from fisher_market.files.tables.cells import are_ids, cell_of
from fisher_market.files.tables.frames import frame_grid, lists_grid
from fisher_market.files.tables.headers import role_of
from fisher_market.files.tables.mappings import nested_grid, records_grid
from fisher_market.files.tables.reading import read_table
from market_core.errors import InputError


def read_object(values: Any, options: Options) -> ParsedMarket:
    options.refuse_for("data that has its own rows and columns", *FOR_ANY_TABLE)
    if is_sparse(values):  # first, since one of SciPy's formats is also a dict
        return read_array(values, options)
    if isinstance(values, Mapping):
        if _is_document(values):
            options.refuse_for("a market file's content")
            return read_document(values)
        return read_fairpyx(values, options, read_object) if is_fairpyx(values) else _read_mapping(values, options)
    if isinstance(values, list | tuple) and values and all(isinstance(row, Mapping) for row in values):
        if not (grid := records_grid(values)):
            raise InputError("each of the list's mappings must hold one row of a table: a name or number for each key")
        return read_table(grid, options)
    return read_table(grid, options) if (grid := frame_grid(values)) else read_array(values, options)


def _read_mapping(values: Mapping[Any, Any], options: Options) -> ParsedMarket:
    if values and all(map(_is_list, values.values())):
        return _read_lists(values, options)
    if grid := nested_grid(values):
        return read_table(grid, options)
    options.refuse_for("a dict with lists of segments")
    parsed = read_document({"buyers": ((name, {"values": own}) for name, own in values.items())})
    doubt = (
        "Took 'budget' as a good. Beside lists of segments, budgets need a market file's keys, or to be given apart."
    )
    return replace(parsed, doubts=(doubt,) * ("budget" in parsed.market.goods))


def _is_list(thing: Any) -> bool:
    return isinstance(thing, list | tuple) or (isinstance(thing, np.ndarray) and thing.ndim == 1)


def _read_lists(lists: Mapping[Any, Any], options: Options) -> ParsedMarket:
    """A list for each column of a table, or for each buyer: of its values in order, or of its choices."""
    if {"buyer", "good"} & {role_of(str(key)) for key in lists}:
        return read_table(lists_grid(dict(lists)), options)
    things = [thing for own in lists.values() for thing in own]
    if things and all(isinstance(thing, str) for thing in things) and not options.scores:
        options = replace(options, layout=options.layout or "choices")
    if options.layout != "choices" and len(set(map(len, lists.values()))) > 1:
        raise InputError("the lists of values differ in length; each needs one number for each good")
    if not (grid := nested_grid({name: dict(enumerate(own)) for name, own in lists.items()})):
        raise InputError("each buyer's list must hold its values, or the names of its choices")
    parsed = read_table(grid, options)
    if (
        options.layout is None
        and options.ranks is None
        and not parsed.doubts
        and _could_be_choices(list(lists.values()))
    ):
        advice = "give --layout choices if they are the numbers of goods, best first, or --layout matrix if not"
        return replace(parsed, doubts=(f"Took each list as a buyer's values; {advice}.",))
    return parsed


def _could_be_choices(lists: list[Any]) -> bool:
    """Whether all draw on the same few whole numbers, and none has one twice."""
    cells = [list(map(cell_of, own)) for own in lists]
    return len(cells) > 1 and all(map(are_ids, cells)) and len(set().union(*cells)) <= 1.5 * len(cells[0])


def _is_document(values: Mapping[Any, Any]) -> bool:
    """A buyer may be called "buyers", but then its entries are numbers or lists, not mappings."""
    sections = [section for key in ("buyers", "goods") if isinstance(section := values.get(key), Mapping)]
    if any(isinstance(entry, Mapping) for section in sections for entry in section.values()):
        return True
    if "buyers" in values and set(values) <= set(MARKET_KEYS) and not any(sections):
        return True
    for name, own in values.items():
        has_buyer_keys = isinstance(own, Mapping) and set(BUYER_KEYS).issuperset(own)
        if has_buyer_keys and any(isinstance(entry, Mapping) for entry in own.values()):
            raise InputError(f"{name!r} looks like a buyer of a market file; put the buyers under the key 'buyers'")
    return False
