"""A willing buyer process's side of the exact finish, between its messages and its bidders."""

import logging

import numpy as np

from market_core.buyers.holding import Holding
from market_core.errors import InputError, listing
from market_core.exact.willing_bidders import WillingBidders
from market_core.finish_step import FinishStep
from market_core.market import Market
from market_wire.finish import finish_step_of, proposal_of, shortlist_message
from market_wire.v1.buyer_session_pb2 import Brief, Open, Report

_log = logging.getLogger(__name__)


def hear_brief(bidders: WillingBidders, market: Market, brief: Brief) -> None:
    """Bids alone do not say how much of a free good a proposal gave, so the coordinator does."""
    if brief.follows_proposal:
        units = np.array(brief.max_units[:])[market.tradable_pairs()] if brief.max_units else np.inf
        bidders.expect_proposal(Holding(np.broadcast_to(units, bidders.population.pair_count), np.array(brief.tasks)))


def hear_opening(bidders: WillingBidders, market: Market, opening: Open) -> None:
    bidders.begin_round(step := finish_step_of(opening.finish_step))
    if step is FinishStep.PROPOSAL:
        try:
            if bidders.shortlist is None:
                raise InputError("they came before this process had sent a shortlist of its best goods")
            bidders.accept(proposal_of(opening.proposal, bidders.shortlist.market), bidders.shortlist)
        except InputError as error:
            _log.warning("%s turned down the proposed bids, and keeps its own: %s", listing(market.buyers), error)


def add_shortlist(bidders: WillingBidders, report: Report) -> None:
    if bidders.has_news and bidders.shortlist is not None:
        report.shortlist.CopyFrom(shortlist_message(bidders.shortlist.market, bidders.shortlist.tasks))
