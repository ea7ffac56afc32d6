"""The forms in which Python callers give values, budgets and supplies."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from fisher_market.api.inputs import as_market
from market_core.errors import InputError
from tests.support.markets import market_of, random_document

MATRIX = [[1, 0], [3, 4]]
NAMED = {"a": {"x": 1}, "b": {"x": 3, "y": 4}}
ROWS = pd.DataFrame({"Buyer": ["a", "b", "b"], "Good": ["x", "x", "y"], "Value": [1, 3, 4]})


@pytest.mark.parametrize(
    "values",
    [
        MATRIX,
        np.array(MATRIX, dtype=np.uint8),
        np.ma.masked_equal([[1, 9], [3, 4]], 9),
        [[Decimal(1), 0], [3, 4.0]],
        sparse.csc_matrix(MATRIX),
        sparse.coo_array(([1, 3, 1, 3], ([0, 1, 1, 1], [0, 0, 1, 1]))),
        pd.DataFrame(MATRIX),
        {0: {0: np.float32(1)}, 1: {0: 3, np.int64(1): [{"value": 4}]}},
    ],
)
def test_unnamed_forms_are_named_by_position(values_of, values):
    assert values_of(as_market(values)) == {"0": {"0": 1}, "1": {"0": 3, "1": 4}}


@pytest.mark.parametrize(
    "values",
    [
        NAMED,
        {"buyers": {name: {"values": own} for name, own in NAMED.items()}},
        pd.DataFrame(NAMED).T,
        pd.DataFrame(NAMED).T.astype("Float64").rename_axis("team").reset_index(),
        ROWS,
        ROWS.astype({"Good": "category"}),
        ROWS.set_index(["Buyer", "Good"]),
        ROWS.set_index("Buyer"),
        pd.DataFrame(ROWS.to_numpy().tolist()),
    ],
)
def test_named_forms(values_of, values):
    assert values_of(as_market(values)) == NAMED


def test_documents_of_every_kind():
    for seed in range(18):
        assert as_market(random_document(seed)).fingerprint() == market_of(random_document(seed)).fingerprint()


def test_buyers_may_be_called_buyers_and_goods(values_of):
    values = {"buyers": {"values": 1}, "goods": {"supply": 2}}
    assert values_of(as_market(values)) == values


def test_frames_carry_budgets_and_supplies():
    matrix = pd.DataFrame({"x": [1, 3, 7], "y": [0, 4, 8], "budget": [5, 6, None]}, index=["a", "b", "supply"])
    for frame in (matrix, ROWS.assign(budget=[5, 6, None], supply=[7, 7, 8])):
        assert as_market(frame).fingerprint() == as_market(NAMED, [5, 6], [7, 8]).fingerprint()


def test_a_sparse_matrix_is_never_made_dense():
    corner = sparse.coo_array(([2.0], ([199_999], [199_999])))
    assert as_market(corner).values.tolist() == [2]


@pytest.mark.parametrize("budgets", [[5, 6], {"b": 6, "a": 5}, pd.Series({"b": 6, "a": 5}), pd.Series([5, 6])])
def test_forms_of_budgets(budgets):
    assert as_market(NAMED, budgets).budgets.tolist() == [5, 6]


def test_named_terms_change_only_some_of_a_markets_own(write):
    market = as_market(write("buyer,x,budget\na,1,5\nb,1,6"), supplies=3)
    changed = as_market(market, {"b": 9})
    assert (market.budgets.tolist(), changed.budgets.tolist(), changed.supplies.tolist()) == ([5, 6], [5, 9], [3])


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (([1, 2],), "have shape (2,)"),
        (([[1, 2], [3]],), "differ in length"),
        (([[1, "2"]],), "the value at [0, 1] is the text '2'"),
        (([[1, np.nan]],), "buyer '0', good '1': the value is nan"),
        (([[1j]],), "real numbers"),
        ((None,), "the values must be"),
        (({},), "no buyers"),
        (({"a": {1: 2, "1": 3}},), "good '1' appears twice"),
        (({"a": {"budget": 1, "values": {"x": 1}}},), "under the key 'buyers'"),
        ((NAMED, [1, 2, 3]), "expected 2 budgets"),
        ((NAMED, {"a": 1}), "no budget for the buyer 'b'"),
        ((NAMED, None, {"x": 1, "Y": 2}), "did you mean 'y'"),
        ((pd.concat([ROWS, ROWS]),), "already has a value"),
        ((ROWS.assign(Good=["x", None, "y"]),), "row '1' has a value but no good"),
        ((ROWS.assign(geld=1),), "'geld' holds numbers"),
        ((ROWS.assign(Value=[1, "z", 4]),), "row '1', buyer 'b', good 'x': the value is the text 'z'"),
    ],
)
def test_bad_arguments_are_refused(arguments, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        as_market(*arguments)
