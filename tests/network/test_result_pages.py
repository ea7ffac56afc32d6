"""A page of a result fits the 4 MiB that gRPC clients accept by default, whatever the names are."""

from dataclasses import replace

import pytest

from fisher_market import solve
from market_wire.conversions import result_of, result_pages
from market_wire.v1 import result_pb2


@pytest.mark.parametrize(("count", "letters"), [(30_000, ""), (3_000, "x" * 990), (3_000, "🙂" * 990)])
def test_pages_are_small_and_add_up_to_the_result(count, letters):
    names = [f"{index}{letters}" for index in range(count)]
    result = solve({"buyers": {name: {"values": {name: 1}} for name in names}})
    result = replace(
        result,
        unsettled=dict.fromkeys(names, "absent"),
        value_revisions=dict.fromkeys(names, 2**60),
        missing_goods=result.goods,
        limits_bind=True,
        tasks={names[0]: dict.fromkeys(names, 1.0), names[1]: {}, names[2]: {names[2]: 2.0}},
    )
    whole = result_pb2.Result()
    for page in result_pages(result):
        assert page.ByteSize() < 4 * 2**20
        whole.MergeFrom(page)
    assert result_of(whole).to_dict() == result.to_dict()
