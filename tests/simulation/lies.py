"""Ways to spoil the shortlist in a buyer's report."""

import math

from market_wire.v1.buyer_session_pb2 import Setting, Shortlist


def liar(name, lie):
    """For `World.tamper`."""
    sent = []

    def tamper(sender, message):
        if sender == name and message.HasField("report"):
            if message.report.HasField("shortlist"):
                sent.append(Shortlist.FromString(message.report.shortlist.SerializeToString()))
            if sent:
                lie(message.report, sent[-1])

    return tamper


def of_the_shortlist(change):
    return lambda report, _: report.HasField("shortlist") and change(report.shortlist)


def _turn_the_values_round(shortlist):
    for values in (shortlist.values, shortlist.tasks.values):
        values[:] = [(1 + place) / value for place, value in enumerate(values)]


def _inflate(shortlist):
    for column, entry in ((shortlist.buyers, 0), (shortlist.goods, 0), (shortlist.values, 1.0)):
        column[:] = [entry] * 20_000


LIES = {
    "false": of_the_shortlist(_turn_the_values_round),
    "empty": of_the_shortlist(Shortlist.Clear),
    "missing": lambda report, _: report.ClearField("shortlist"),
    "ever growing": lambda report, last: report.shortlist.CopyFrom(last),
    "huge": of_the_shortlist(_inflate),
    "not a number": of_the_shortlist(
        lambda shortlist: shortlist.MergeFrom(Shortlist(buyers=[0], goods=[0], values=[math.nan]))
    ),
    "unknown good": of_the_shortlist(
        lambda shortlist: shortlist.MergeFrom(Shortlist(buyers=[0], goods=[99], values=[1]))
    ),
    "ragged": of_the_shortlist(lambda shortlist: shortlist.values.append(1.0)),
    "undeclared task": of_the_shortlist(lambda shortlist: shortlist.tasks.tasks.append(99)),
    "a larger budget": of_the_shortlist(
        lambda shortlist: shortlist.settings.append(Setting(name="budgets", values=[1e9]))
    ),
}
