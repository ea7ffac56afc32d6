"""Whatever a Python caller holds, as a market. pandas and SciPy are used only if the caller imported them."""

import math
import os
import sys
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fisher_market.files.document import BUYER_KEYS, MARKET_KEYS, number_of, read_document, shown
from fisher_market.files.loading import load_market, logged
from fisher_market.files.options import Options
from fisher_market.files.parsed_market import ParsedMarket
from fisher_market.files.side_amounts import with_terms
from market_core.errors import InputError
from market_core.market import Market


def as_market(
    values: Any,
    budgets: Any = None,
    supplies: Any = None,
    *,
    reserves: Any = None,
    max_units: Any = None,
    max_each: Any = None,
) -> Market:
    """A market from a Market, a path, a matrix (dense, sparse or nested lists), nested dicts or a DataFrame.

    `budgets` and `supplies` are each a number for all, a sequence, a dict or Series by name, or a path.
    So are `reserves`, `max_units` and `max_each`, where a number for all leaves a higher reserve or a lower limit
    in place.
    """
    terms = {
        "budgets": budgets,
        "supplies": supplies,
        "reserves": reserves,
        "max_units": max_units,
        "max_each": max_each,
    }
    if isinstance(values, str | os.PathLike):
        return load_market(values, **terms)
    parsed = _parsed(values)
    if not parsed.market.buyers:
        raise InputError("the market has no buyers")
    return logged(with_terms(parsed, terms, Options()))


def positive(name: str, number: object) -> float:
    if isinstance(number, bool) or not isinstance(number, Real) or not 0 < float(number) < math.inf:
        raise InputError(f"{name} must be a positive number, not {number!r}")
    return float(number)


def _parsed(values: Any) -> ParsedMarket:
    if isinstance(values, Market):
        return ParsedMarket(values)
    if isinstance(values, Mapping):
        if _is_document(values):
            return read_document(values)
        return read_document({"buyers": ((name, {"values": own}) for name, own in values.items())})
    if "pandas" in sys.modules and isinstance(values, sys.modules["pandas"].DataFrame):
        from fisher_market.files.tables.frames import read_frame

        return read_frame(values)
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(values):
        _check_shape(values.shape)
        entries = values.tocoo(copy=True)
        entries.sum_duplicates()  # which is what repeated entries mean to SciPy
        return _matrix(entries.shape, entries.row, entries.col, _real(entries.data))
    matrix = _dense(values)
    rows, columns = np.nonzero(matrix)
    return _matrix(matrix.shape, rows, columns, matrix[rows, columns])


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


def _dense(values: Any) -> NDArray[np.float64]:
    try:
        array = np.asarray(np.ma.filled(values, 0) if np.ma.isMaskedArray(values) else values)
    except ValueError:
        raise InputError("the rows of values differ in length; each needs one number for each good") from None
    if array.ndim == 0:
        raise InputError(f"the values must be a market, a path, a matrix, a dict or a DataFrame, not {shown(values)}")
    _check_shape(array.shape)
    if array.dtype.kind not in "OUS":
        return _real(array)
    cells = np.ndenumerate(np.array(values, dtype=object))
    numbers = [number_of(cell, f"value at [{row}, {column}]") for (row, column), cell in cells]
    return np.reshape(numbers, array.shape)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise InputError(f"the values need a row for each buyer and a column for each good, but have shape {shape}")


def _real(array: NDArray[Any]) -> NDArray[np.float64]:
    if array.dtype.kind not in "biuf":
        raise InputError(f"the values must be real numbers, not {array.dtype}")
    return array.astype(np.float64, copy=False)


def _matrix(
    shape: tuple[int, ...], rows: NDArray[Any], columns: NDArray[Any], values: NDArray[np.float64]
) -> ParsedMarket:
    """Buyers and goods are named by position, as in a DataFrame with the default index."""
    buyers, goods = (list(map(str, range(count))) for count in shape)
    market = Market.build(buyers, goods, rows, columns, values)
    return ParsedMarket(market, has_budgets=False, has_supplies=False)
