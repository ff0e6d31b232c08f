"""The arguments that name a market's history, for `audit`, `gas` and `explore`."""

import argparse
from pathlib import Path

from dbtm_app.commands import number


def add_history_flags(parser: argparse.ArgumentParser) -> None:
    """Add DIR, and the flags that can stand in for it."""
    parser.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="a saved run or a deployment folder")
    parser.add_argument("--rpc", metavar="URL", help="instead of DIR: a node of the market's chain")
    add_market_flags(parser)


def add_market_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that find a market on a node."""
    parser.add_argument("--market", metavar="ADDRESS", help="with --rpc: the market's contract")
    parser.add_argument(
        "--first-block",
        type=number(int, 0, 2**62),
        default=0,
        metavar="N",
        help="with --market: the block of its deployment, which saves searching those before",
    )
