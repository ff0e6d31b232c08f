"""Primal feasibility and the dual bound for one book, in integers. The twin of contracts/libraries/Certificate.sol."""

from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

from dbtm.errors import require
from dbtm.market.books import Book, Curve, OrderBook
from dbtm.market.steps import Step
from dbtm.market.units import FILL


class Match(NamedTuple):
    """One book's part of the certificate.

    `value` is its part of the primal objective, and `bound` the most surplus that any allowed fill has at the prices.
    `rights` is None where nothing is traded.
    """

    value: int = 0
    bound: int = 0
    payment: int = 0
    rights: list[int] | None = None


def dot(a: Sequence[int], b: Sequence[int]) -> int:
    """The exact sum of products."""
    return sum(map(mul, a, b))


def match(book: Book | None, step: Step, prices: Sequence[int], held: list[int]) -> Match:
    """Check a step's fills against its member's book. Raises `Refused`."""
    if isinstance(book, Curve):
        require(len(step.duals) == 2, "Malformed")
        return _fill_curve(book, step, prices, held)
    require(not step.duals and (book or not step.fills), "Malformed")
    return _fill_orders(book, step, prices, held) if book else Match()


def _fill_orders(book: OrderBook, step: Step, prices: Sequence[int], held: list[int]) -> Match:
    worth = dot(prices, held)
    costs = [
        sum([prices[slot] * quantity for slot, quantity in bundle]) - (0 if unlimited else worth)
        for _, bundle, unlimited in book.orders
    ]
    budget_dual = bound = 0
    for order, cost in zip(book.orders, costs, strict=True):
        if order.unlimited:
            bound += max(0, order.limit - cost)
        else:
            budget_dual = max(budget_dual, order.limit - cost)
    if not step.fills:
        return Match(bound=bound + budget_dual)

    value, payment, kept, previous, scaled = 0, 0, FILL, -1, [0] * len(held)
    for index, fill in step.fills:
        require(previous < index < len(costs) and fill <= FILL, "BadFill")
        previous, order = index, book.orders[index]
        kept -= 0 if order.unlimited else fill
        value += fill * order.limit
        payment += fill * costs[index]
        for slot, quantity in order.bundle:
            scaled[slot] += fill * quantity
    require(kept >= 0, "OverBudget")
    rights = [(new + kept * old) // FILL for new, old in zip(scaled, held, strict=True)]
    return Match(value // FILL, bound + budget_dual, -(-payment // FILL), rights)


def _fill_curve(curve: Curve, step: Step, prices: Sequence[int], held: list[int]) -> Match:
    at_prices, at_holdings = step.duals
    require(at_prices >= 0 and at_holdings >= 0, "NegativeDual")
    bound, before = at_prices * curve.budget, at_holdings * curve.budget
    for slot, most, value in curve.pieces:
        if value > prices[slot] + at_prices:
            bound += (value - prices[slot] - at_prices) * most
        if value > at_holdings:
            before += (value - at_holdings) * min(held[slot], most)

    after, previous, rights = 0, -1, [0] * len(held)
    for index, quantity in step.fills:
        require(previous < index < len(curve.pieces) and quantity <= curve.pieces[index].most, "BadFill")
        previous = index
        rights[curve.pieces[index].slot] = quantity
        after += quantity * curve.pieces[index].value
    require(sum(rights) <= curve.budget, "OverBudget")
    worth = dot(prices, held)
    return Match(
        after - before, bound + worth - before, dot(prices, rights) - worth, None if rights == held else rights
    )


def curve_duals(curve: Curve, prices: Sequence[int], held: Sequence[int]) -> tuple[int, int]:
    """The two duals that make a curve's bounds tight: the worth of one more unit of budget."""

    def marginal(offers: list[tuple[int, int]]) -> int:
        left = curve.budget
        for value, quantity in sorted(offers, reverse=True):
            left -= quantity
            if left < 0:
                return max(0, value)
        return 0

    return (
        marginal([(value - prices[slot], most) for slot, most, value in curve.pieces]),
        marginal([(value, min(most, held[slot])) for slot, most, value in curve.pieces]),
    )
