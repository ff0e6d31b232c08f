"""record.jsonl: a market's history on its chain, saved for audits. docs/results.md gives the format."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from typing import Any

from dbtm.chain.artifacts import contracts
from dbtm.chain.ledger import ChainLedger
from dbtm.chain.sender import Transaction

FORMAT = 1


def read_code(ledger: ChainLedger) -> dict[str, str]:
    """The deployed code of the market and of the libraries that it is linked to, by address."""
    code = ledger.node.code(ledger.address)
    libraries = contracts()["Market"].linked_libraries(code).values()
    return {ledger.address: code.hex(), **{address: ledger.node.code(address).hex() for address in libraries}}


def read_views(ledger: ChainLedger, block: Any = "latest") -> dict[str, Any]:
    """What the contract itself says of its state. Numbers are text, since JSON readers round large ones."""
    treasury, owed = ledger.view("funds", block=block)
    held = ledger.token_view("balanceOf", ledger.address, block=block) * ledger.token_unit()
    members = {
        str(member): {
            "balance": str(ledger.view("balanceOf", member, block=block)[0]),
            "rights": list(ledger.view("rightsOf", member, block=block)[1]),
        }
        for member in ledger.state.members
    }
    return {"treasury": str(treasury), "owed": str(owed), "held": str(held), "members": members}


def record_lines(ledger: ChainLedger, transactions: Iterable[Transaction]) -> Iterator[str]:
    """The record's lines. Each holds the hash of the one before it, so that a gap or a change shows."""
    previous = ""
    for number, entry in enumerate(_entries(ledger, transactions), 1):
        line = json.dumps({**entry, "line": number, "previous": previous}, separators=(",", ":"))
        previous = hashlib.sha256(line.encode()).hexdigest()
        yield line + "\n"


def _entries(ledger: ChainLedger, transactions: Iterable[Transaction]) -> Iterator[dict[str, Any]]:
    chain_id, market = ledger.state.domain
    yield {"format": FORMAT, "kind": "header", "chain_id": chain_id, "market": market, "code": read_code(ledger)}
    for transaction in transactions:
        logs = [
            {"index": log.position, "topics": [topic.hex() for topic in log.topics], "data": log.data.hex()}
            for log in transaction.logs
            if log.address == market
        ]
        yield {"kind": "transaction", **transaction._asdict(), "data": transaction.data.hex(), "logs": logs}
    yield {"kind": "end", "views": read_views(ledger)}
