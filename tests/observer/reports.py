"""A report, opened in the browser or read as data."""

import json
import re

from coordinator.observer.observer import Observer
from coordinator.observer.report import report_html
from tests.observer.feeds import observe


def show(browser, folder, market, result, rounds=()):
    observe(Observer(folder, market=market), rounds, result)
    browser.get((folder / "report.html").as_uri())


def data_of(market, result):
    page = report_html(result, Observer(None, market=market).snapshot(), market)
    return json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


def rows_of(data, table, place, *columns):
    """These cells of each row that a table has for one buyer. Items come as their names, and kept money as None."""
    sizes = [min(count, table["most_each"]) for count in table["counts"]] + [0] * (place + 1)
    rows = range(sum(sizes[:place]), sum(sizes[: place + 1]))
    cells = dict(table["columns"])
    cells["item"] = [[*data["names"]["items"], None][item] for item in cells.get("item", ())]
    return [tuple(cells[column][row] if column in cells else None for column in columns) for row in rows]
