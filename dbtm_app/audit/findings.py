"""What an audit finds wrong."""

from decimal import Decimal
from typing import NamedTuple

MAX_FINDINGS = 1_000


class Fault(NamedTuple):
    """A broken rule, as a check sees it. `member` is the one that it concerns, if any."""

    rule: str
    message: str
    member: int | None = None


class Finding(NamedTuple):
    """A fault and its place. `round` counts within the auction; both are 0 before the first one."""

    rule: str
    auction: int
    round: int
    agent: str | None
    transaction: str | None
    message: str


def exact(amount: int, decimals: int = 18) -> str:
    """A fixed-point number, by default money, with every digit that it has."""
    text = f"{Decimal(f'{amount}e-{decimals}'):f}"
    return text.rstrip("0").rstrip(".")
