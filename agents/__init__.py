"""Valuations, bidding strategies and the wallet bot. Only the names below are public: see docs/python.md."""

from typing import TYPE_CHECKING

from dbtm.exports import lazy_exports

__all__ = ["Book", "Curve", "LinearValuation", "Order", "OrderBook", "Situation", "Strategy", "Style"]

if TYPE_CHECKING:
    from agents.linear import LinearValuation
    from agents.situation import Situation
    from agents.strategies import Strategy
    from dbtm.market.books import Book, Curve, Order, OrderBook, Style
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "agents.linear": ("LinearValuation",),
            "agents.situation": ("Situation",),
            "agents.strategies": ("Strategy",),
            "dbtm.market.books": ("Book", "Curve", "Order", "OrderBook", "Style"),
        },
    )
