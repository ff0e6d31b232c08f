"""Getting transactions into blocks: nonces, gas, fees and transactions that are stuck."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from eth_account import Account
from eth_utils.address import to_checksum_address

from dbtm.chain.node import MAX_TRANSACTION_BYTES, MAX_TRANSACTION_GAS, Log, Node, NodeError, Reverted, Unreachable
from dbtm.errors import InputError, MarketError
from dbtm.wallet import Wallet

GWEI = 10**9
_log = logging.getLogger(__name__)


class Transaction(NamedTuple):
    """A transaction and its receipt. For a deployment, `to` is None and `created` the new address."""

    hash: str
    block: int
    sender: str
    to: str | None
    created: str | None
    data: bytes
    gas_used: int
    succeeded: bool
    logs: tuple[Log, ...]

    @classmethod
    def of(cls, receipt: Any, data: bytes) -> "Transaction":
        """From web3's form of the receipt."""
        to, created = (address.lower() if address else None for address in (receipt["to"], receipt["contractAddress"]))
        return cls(
            receipt["transactionHash"].to_0x_hex(),
            receipt["blockNumber"],
            receipt["from"].lower(),
            to,
            created,
            data,
            receipt["gasUsed"],
            receipt["status"] == 1,
            tuple(map(Log.of, receipt["logs"])),
        )


@dataclass(frozen=True)
class Fees:
    """A transaction that waits `stuck_seconds` is sent again at a higher fee, never above `max_fee_wei` per gas."""

    max_fee_wei: int = 200 * GWEI
    stuck_seconds: float = 30.0
    attempts: int = 8


class Sender:
    """Sends one transaction at a time, and tells `observers` of each that got into a block."""

    def __init__(self, node: Node, fees: Fees | None = None) -> None:
        self.node, self._fees = node, fees or Fees()
        self.observers: list[Callable[[Transaction], None]] = []

    def check_wallet(self, wallet: Wallet) -> None:
        """Refuse a test key anywhere but on a local test chain."""
        if wallet.test and not self.node.is_test_chain:
            raise InputError(f"{wallet.address} is a test key, and {self.node.name} is not a local test chain")

    def send(self, wallet: Wallet, to: str | None, data: bytes) -> Transaction:
        """Send and wait for the receipt. Raises `Reverted`, if possible before any gas is spent."""
        self.check_wallet(wallet)
        if len(data) > MAX_TRANSACTION_BYTES - 200:
            raise MarketError(f"a transaction of {len(data):,} bytes passes the limit of 128 KiB")
        transaction = Transaction.of(self._mine(wallet, to, data), data)
        for observer in self.observers:
            observer(transaction)
        if not transaction.succeeded:
            self.node.call(to, data, wallet.address)
            raise Reverted(b"")
        return transaction

    def _mine(self, wallet: Wallet, to: str | None, data: bytes) -> Any:
        node, fees = self.node, self._fees
        # Something may still wait from before a restart. It gets its time, and is then replaced.
        waiting = node.nonce(wallet.address, "pending")
        self._wait(lambda: node.nonce(wallet.address) >= waiting)
        nonce = node.nonce(wallet.address)
        needed = node.estimate_gas(to, data, wallet.address)
        # The state can change before the transaction runs, so it gets more than it needs now.
        gas = min(needed * 5 // 4 + 50_000, MAX_TRANSACTION_GAS, node.block()["gasLimit"])
        price = 0
        sent: list[bytes] = []
        for _ in range(fees.attempts):
            asked = node.ask(lambda: node.web3.eth.gas_price)
            if asked > fees.max_fee_wei and not sent:
                raise NodeError(f"gas costs {asked / GWEI:g} gwei, above the limit of {fees.max_fee_wei / GWEI:g}")
            price = min(max(asked * 5 // 4, price * 3 // 2, 1), fees.max_fee_wei)
            signed = self._sign(wallet, to, data, nonce, gas, price)
            if self._broadcast(signed.raw_transaction):
                sent.append(signed.hash)
                self._wait(lambda: node.nonce(wallet.address) > nonce)
            if node.nonce(wallet.address) > nonce:
                if receipt := self._wait(lambda: next(filter(None, map(node.receipt, sent)), None), 2):
                    return receipt
                raise NodeError(f"another transaction from {wallet.address} took nonce {nonce}")
            _log.warning("the transaction with nonce %d is stuck at %g gwei", nonce, price / GWEI)
        raise NodeError(f"the transaction with nonce {nonce} did not get into a block at {price / GWEI:g} gwei")

    def _broadcast(self, raw: bytes) -> bool:
        """Whether the node has the transaction. If not, its fee is too low or its nonce is used."""
        try:
            self.node.ask(lambda: self.node.web3.eth.send_raw_transaction(raw))
        except Reverted:
            pass  # some test nodes report the revert of a transaction that they did mine
        except NodeError as error:
            answer = str(error).lower()
            if "already" in answer:
                return True
            if isinstance(error, Unreachable) or not any(
                word in answer for word in ("underpriced", "nonce", "base fee")
            ):
                raise
            return False
        return True

    def _wait(self, answer: Callable[[], Any], seconds: float | None = None) -> Any:
        end, pause = time.monotonic() + (seconds or self._fees.stuck_seconds), 0.002
        while not (found := answer()) and time.monotonic() < end:
            time.sleep(pause)
            pause = min(0.5, pause * 2)
        return found

    def _sign(self, wallet: Wallet, to: str | None, data: bytes, nonce: int, gas: int, price: int) -> Any:
        # The legacy type works on every EVM chain, with or without a base fee.
        fields = {"chainId": self.node.chain_id, "nonce": nonce, "gas": gas, "gasPrice": price, "data": data}
        return Account.sign_transaction({**fields, "to": to_checksum_address(to) if to else b""}, wallet.secret())


class SimulationSender(Sender):
    """For wallets that nobody else uses, on a test chain: it counts nonces itself and estimates nothing."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._nonces: dict[str, int] = {}
        latest = node.block()
        self._gas = min(MAX_TRANSACTION_GAS, latest["gasLimit"])
        self._price = 10 * max(GWEI, latest.get("baseFeePerGas", 0))

    def _mine(self, wallet: Wallet, to: str | None, data: bytes) -> Any:
        nonce = self._nonces.get(wallet.address, 0)
        signed = self._sign(wallet, to, data, nonce, self._gas, self._price)
        if not self._broadcast(signed.raw_transaction) or not (
            receipt := self._wait(lambda: self.node.receipt(signed.hash))
        ):
            raise NodeError(f"the node at {self.node.name} did not mine a transaction")
        self._nonces[wallet.address] = nonce + 1
        return receipt
