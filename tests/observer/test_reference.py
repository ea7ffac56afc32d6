"""The measures of the paper's Section 4."""

import copy
import math
from dataclasses import replace

import pytest

from coordinator.observer.observer import Observer
from coordinator.observer.reference import Reference
from market_core.dynamics.bidders import Method
from market_core.errors import InputError
from market_core.solver import solve_market
from tests.observer.feeds import TEXTBOOK, clear, observe
from tests.support.markets import KINDS, market_of, random_document

ROUNDING = 1e-8


def reference_of(document):
    market = market_of(document)
    return Reference(market, solve_market(market))


def test_round_zero_of_the_textbook_market_by_hand():
    # With budgets 2/3 and 1/3, each split evenly, both prices are 1/2. At the optimum they are 2/3 and 1/3.
    phi = -(math.log(6) / 3 + math.log(3) / 6) + math.log(1 / 2)
    best_phi = -2 / 3 * math.log(6 / (2 / 3)) - 1 / 3 * math.log(3 / (1 / 3))
    ann, bob = 7 * 2 / 3, 4 / 3
    ann_regret, bob_regret = 1 - ann / 8, 1 - bob / 2
    first, second, *_ = clear(TEXTBOOK)[0]
    reference = reference_of(TEXTBOOK)
    assert reference.measure(first) == pytest.approx(
        {
            "phi_gap": phi - best_phi,
            "pr_bound": math.nan,
            "kl": math.log(3 / 4) / 2 + math.log(3 / 2) / 2,
            "psi_gap": 2 / 3 * math.log(6 / ann) + 1 / 3 * math.log(3 / bob),
            "eta": 1 / 2,
            "zeta": ann_regret,
            "xi": 2 / 3 * ann_regret + 1 / 3 * bob_regret,
        },
        nan_ok=True,
    )
    assert reference.measure(second)["pr_bound"] == math.log(2 * 2)


@pytest.mark.parametrize("kinds", [*((kind,) for kind in KINDS), KINDS], ids="+".join)
def test_every_measure_given_obeys_the_papers_bounds(kinds):
    for seed in range(27):
        document = random_document(seed, kinds=kinds)
        reference = reference_of(document)
        for round in clear(document, Method.PR, most_rounds=25)[0]:
            row, where = reference.measure(round), f"seed {seed}, round {round.number}"
            assert -ROUNDING <= row["phi_gap"] <= round.figures.gap + ROUNDING, where
            assert round.number == 0 or row["phi_gap"] <= row["pr_bound"] + ROUNDING, where
            assert row["kl"] <= row["phi_gap"] + ROUNDING, where
            assert math.isnan(row["psi_gap"]) or -ROUNDING <= row["psi_gap"] <= row["phi_gap"] + ROUNDING, where
            assert row["xi"] <= row["zeta"] + ROUNDING, where


@pytest.mark.parametrize(
    ("change", "has_psi", "segments"),
    [
        ({"rho": 0.5}, True, 2),
        ({"keeps_money": True}, False, 3),
        ({"values": {"apples": [{"value": 6, "cap": 1}, {"value": 4, "cap": 1}, {"value": 2}], "bread": 1}}, False, 4),
    ],
)
def test_the_kind_of_buyer_decides_psi_and_m(tmp_path, change, has_psi, segments):
    document = copy.deepcopy(TEXTBOOK)
    document["buyers"]["ann"] |= change
    observe(Observer(tmp_path, reference_of(document)), clear(document)[0])
    header, *lines = (line.split(",") for line in (tmp_path / "trace.csv").read_text().splitlines())
    row = dict(zip(header, lines[2], strict=True))
    assert (row["psi_gap"] != "") == has_psi
    assert float(row["pr_bound"]) == math.log(segments * 2) / 2


def test_the_order_of_goods_does_not_matter():
    document = random_document(6)
    reference, round = reference_of(document), clear(document)[0][3]
    turned = replace(round, goods=round.goods[::-1], prices=round.prices[::-1])
    assert reference.measure(turned) == pytest.approx(reference.measure(round), nan_ok=True)


def test_a_round_without_prices_has_the_other_measures():
    row = reference_of(TEXTBOOK).measure(replace(clear(TEXTBOOK)[0][1], prices=None))
    assert {name for name, number in row.items() if math.isnan(number)} == {"kl", "eta"}


@pytest.mark.parametrize(
    ("buyers", "evidence"),
    [
        ({"ann": {"budget": 2, "values": {"apples": 6, "cheese": 1}}}, "no good 'cheese'"),
        (
            {"ann": {"values": {"apples": 1}}, "bob": {"values": {"apples": 1}}},
            "only the reference has the good 'bread'",
        ),
        ({"cat": {"values": {"bread": 1}}}, "2 buyers, not 3"),
        ({"ann": {"budget": 5, "values": {"apples": 6, "bread": 1}}}, "budgets"),
        ({"ann": {"budget": 2, "values": {"apples": 6.01, "bread": 1}}}, "values"),
        ({"ann": {"budget": 2, "values": {"apples": 5.99, "bread": 1}}}, "values"),
    ],
)
def test_the_feed_of_another_market_is_refused(buyers, evidence):
    rounds, _ = clear({"buyers": TEXTBOOK["buyers"] | buyers})
    with pytest.raises(InputError, match=f"the reference is not the market that is being cleared: .*{evidence}"):
        observe(Observer(None, reference_of(TEXTBOOK)), rounds)
