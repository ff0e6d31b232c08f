"""A strategy of one's own: `dbtm simulate --bidding examples/ladder.py:Ladder`."""

import numpy as np

from agents import Book, Situation, Style


class Ladder:
    """Offers its best bundles at 80 %, 100 % and 120 % of each quote, and keeps its older orders."""

    def bid(self, situation: Situation) -> Book | None:
        """The book for this round, or None to leave the live one as it is."""
        prices = np.outer([0.8, 1.0, 1.2], situation.prices)
        new = [order for order in situation.orders_at(prices) if order not in situation.orders]
        best_so_far = max([0.0, *situation.surplus(situation.orders)])
        if situation.book and max(situation.surplus(new), default=0) <= best_so_far + 0.001:
            return None
        return situation.book_of(Style.MENU, [*new, *situation.orders], size=32)
