"""Cutting a proposal into chunks that each fit a transaction and a page."""

from dbtm.market.state import MarketState
from dbtm.market.steps import Step, trade_bytes
from dbtm.market.units import MAX_PAGE_BYTES
from dealer.rounding import Plan

# The budgets leave room for the carry and for re-entering its path: at most 2,048 flows and prices.
CHUNK_GAS = 12_000_000
_CHUNK_BYTES = 70_000
MAX_QUOTE_BYTES = 128_000


def split(state: MarketState, plan: Plan, gas_budget: int = CHUNK_GAS) -> list[list[Step]]:
    """The plan's steps, in order. The costs are upper estimates; benchmarks/size_limits.py tries them at the limits."""
    slots = state.terms.slots
    chunks: list[list[Step]] = [[]]
    entered: set[int] = set()
    used = (0, 0, 0)
    for step in plan.steps:
        lines = [line for line in state.grid.priced_path(state.members[step.member].line) if line not in entered]
        entered.update(lines)
        trade = plan.verdict.trades.get(step.member)
        page = len(step.prices) + (trade_bytes(trade) if trade else 0)
        size = len(step.encode()) + len(state.posted_books([step]))
        gas = 35_000 + 600 * slots + 90 * size + 230 * page
        gas += sum(12_000 + 600 * slots + len(state.grid.profiles[line]) for line in lines)
        used = (used[0] + gas, used[1] + size, used[2] + page)
        if chunks[-1] and (used[0] > gas_budget or used[1] > _CHUNK_BYTES or used[2] > MAX_PAGE_BYTES):
            chunks.append([])
            used = (gas, size, page)
        chunks[-1].append(step)
    return chunks
