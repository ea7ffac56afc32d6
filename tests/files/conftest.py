import pytest

from fisher_market.files import load_market


@pytest.fixture
def write(tmp_path):
    def write(content, name="market.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def load(write):
    return lambda content, name="market.csv", **options: load_market(write(content, name), **options)


@pytest.fixture
def values_of():
    """A market's best values as {buyer: {good: value}}."""

    def values_of(market):
        values = {buyer: {} for buyer in market.buyers}
        for buyer, good, value in zip(market.segment_buyers, market.segment_goods, market.values, strict=True):
            values[market.buyers[buyer]].setdefault(market.goods[good], value)
        return values

    return values_of
