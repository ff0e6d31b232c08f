"""An EVM node: the embedded one, or any that speaks JSON-RPC."""

import ast
import ipaddress
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlsplit

from eth_utils.address import to_checksum_address
from web3 import EthereumTesterProvider, HTTPProvider, Web3
from web3.exceptions import ContractLogicError, TransactionNotFound, Web3Exception
from web3.types import RPCEndpoint

from dbtm.errors import InputError, MarketError

_T = TypeVar("_T")

MAX_TRANSACTION_GAS = 2**24
MAX_TRANSACTION_BYTES = 128 * 1024
_LOG_SPAN = 10_000
_TEST_CHAIN_IDS = (1337, 31337)
_TEST_COINS = 10**22  # setting up the largest market takes over a billion gas
_TRANSFERRED_COINS = 10**19


class NodeError(MarketError):
    """The node could not be reached, or refused a request."""


class Unreachable(NodeError):
    """The node could not be reached."""


class Reverted(MarketError):
    """A call or transaction reverted with `data`."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        super().__init__("the contract reverted")


class Log(NamedTuple):
    """A log, and where on the chain it stands."""

    address: str
    topics: tuple[bytes, ...]
    data: bytes
    block: int
    position: int
    transaction: str

    @classmethod
    def of(cls, log: Any) -> "Log":
        """From web3's form."""
        topics, transaction = tuple(map(bytes, log["topics"])), log["transactionHash"].to_0x_hex()
        return cls(log["address"].lower(), topics, bytes(log["data"]), log["blockNumber"], log["logIndex"], transaction)


class Node:
    """The few requests that dbtm makes. Every failure becomes a `NodeError` or a `Reverted`."""

    def __init__(self, web3: Web3, url: str | None = None) -> None:
        # web3's default middleware asks the node for things that it already knows, on every request.
        web3.middleware_onion.clear()
        self.web3, self._url = web3, url
        self._log_span = _LOG_SPAN

    @classmethod
    def embedded(cls, funded: Sequence[str] = ()) -> "Node":
        """A new chain in this process, on which the `funded` addresses have coins from the start."""
        from eth_tester import EthereumTester, PyEVMBackend

        genesis = PyEVMBackend.generate_genesis_state(num_accounts=1)
        for address in funded:
            genesis[bytes.fromhex(address[2:])] = {"balance": _TEST_COINS, "nonce": 0, "code": b"", "storage": {}}
        backend = PyEVMBackend(genesis_state=genesis)
        backend.account_keys = backend.account_keys[:1]
        return cls(Web3(EthereumTesterProvider(EthereumTester(backend))))

    @classmethod
    def at(cls, url: str, timeout_seconds: float = 120) -> "Node":
        """The node at an http(s) address. Nothing is sent yet."""
        try:
            parts = urlsplit(url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise InputError("--rpc: the node's address must look like http://127.0.0.1:8545")
        provider = HTTPProvider(url, request_kwargs={"timeout": timeout_seconds}, exception_retry_configuration=None)
        return cls(Web3(provider), url)

    @property
    def name(self) -> str:
        """Host and port. The rest of an address often holds an API key, so messages leave it out."""
        return urlsplit(self._url).netloc.rpartition("@")[2] if self._url else "the embedded chain"

    @cached_property
    def chain_id(self) -> int:
        """The chain's id."""
        return self.ask(lambda: self.web3.eth.chain_id)

    @property
    def is_test_chain(self) -> bool:
        """Whether this is a throwaway chain on this machine."""
        if self._url is None:
            return True
        host = urlsplit(self._url).hostname or ""
        try:
            local = ipaddress.ip_address(host).is_loopback
        except ValueError:
            local = host == "localhost"
        return local and self.chain_id in _TEST_CHAIN_IDS

    def ask(self, request: Callable[[], _T]) -> _T:
        """Make a request through web3."""
        try:
            return request()
        except OSError as error:
            status = getattr(getattr(error, "response", None), "status_code", 0)
            if 400 <= status < 500 and status != 429:
                raise NodeError(f"the node at {self.name} answered with HTTP status {status}") from None
            raise Unreachable(f"the node at {self.name} cannot be reached") from None
        except Exception as error:
            if (data := _revert_data(error)) is not None:
                raise Reverted(data) from None
            if isinstance(error, Web3Exception | ValueError) or type(error).__module__.startswith("eth_"):
                raise NodeError(f"the node at {self.name} answered: {str(error)[:300]}") from None
            raise

    def rpc(self, method: str, *params: Any) -> Any:
        """Make a request that web3 has no method for."""
        return self.ask(lambda: self.web3.manager.request_blocking(RPCEndpoint(method), list(params)))

    def block(self, which: Any = "latest") -> Any:
        """A block, without its transactions' bodies."""
        return self.ask(lambda: self.web3.eth.get_block(which))

    def code(self, address: str) -> bytes:
        """The code at an address."""
        return bytes(self.ask(lambda: self.web3.eth.get_code(to_checksum_address(address))))

    def nonce(self, address: str, block: Any = "latest") -> int:
        """How many transactions an address has sent."""
        return self.ask(lambda: self.web3.eth.get_transaction_count(to_checksum_address(address), block))

    def call(self, to: str | None, data: bytes, sender: str | None = None, block: Any = "latest") -> bytes:
        """Run a call without a transaction."""
        return bytes(self.ask(lambda: self.web3.eth.call(_request(to, data, sender), block, ccip_read_enabled=False)))

    def estimate_gas(self, to: str | None, data: bytes, sender: str) -> int:
        """The gas that a transaction would need now."""
        # Ganache never answers an estimate that a new block overtakes, so the first tries do not wait long.
        for node in self._impatient:
            with suppress(Unreachable):
                return node._estimate_once(to, data, sender)
        return self._estimate_once(to, data, sender)

    def _estimate_once(self, to: str | None, data: bytes, sender: str) -> int:
        return self.ask(lambda: self.web3.eth.estimate_gas(_request(to, data, sender)))

    @cached_property
    def _impatient(self) -> list["Node"]:
        return [Node.at(self._url, seconds) for seconds in (1.5, 1.5, 3, 10, 30)] if self._url else []

    def receipt(self, transaction: Any) -> Any:
        """A transaction's receipt, or None if it is not in a block."""

        def request() -> Any:
            try:
                return self.web3.eth.get_transaction_receipt(transaction)
            except TransactionNotFound:
                return None

        return self.ask(request)

    def logs(self, address: str, first: int, last: int) -> Iterator[tuple[int, list[Log]]]:
        """A contract's logs, range by range, each with the last block it covers. Ranges shrink to the node's cap."""
        while first <= last:
            end = min(last, first + self._log_span - 1)
            query: Any = {"address": to_checksum_address(address), "fromBlock": first, "toBlock": end}
            try:
                found = self.ask(lambda: self.web3.eth.get_logs(query))  # noqa: B023
            except NodeError as error:
                # Providers word their caps in many ways, so any refusal is met with a shorter range.
                if isinstance(error, Unreachable) or end == first:
                    raise
                self._log_span = (end - first + 1) // 2
                continue
            # The refusal may have been a passing one, so the range creeps up again.
            self._log_span = min(_LOG_SPAN, self._log_span + 1 + self._log_span // 16)
            yield end, sorted(map(Log.of, found), key=lambda log: (log.block, log.position))
            first = end + 1

    def advance_to(self, time: int) -> int:
        """Move a test chain's clock to `time` or just past it. Returns the time of the new block."""
        now: int = self.block()["timestamp"]
        if now >= time:
            return now
        if self._url is None:
            self.web3.provider.ethereum_tester.time_travel(time + 1)  # type: ignore[attr-defined]
        else:
            self.rpc("evm_increaseTime", time - now)
            self.rpc("evm_mine")
        after: int = self.block()["timestamp"]
        if after <= now:
            raise NodeError(f"the clock of the node at {self.name} cannot be moved")
        return after if after >= time else self.advance_to(time)

    def fund(self, addresses: Sequence[str]) -> None:
        """Give wallets coins for gas, on a test chain."""
        for address in addresses:
            if self._url is None:
                self._transfer_coins(address)
                continue
            try:
                self.rpc("hardhat_setBalance", address, hex(_TEST_COINS))  # anvil knows this name too
            except NodeError:
                self._transfer_coins(address)

    def _transfer_coins(self, address: str) -> None:
        eth = self.web3.eth
        accounts = self.ask(lambda: eth.accounts)
        if not accounts:
            raise NodeError(f"the node at {self.name} has no unlocked account to fund test wallets from")
        payer = accounts[int(address, 16) % len(accounts)]
        transfer: Any = {"from": payer, "to": to_checksum_address(address), "value": _TRANSFERRED_COINS, "gas": 21_000}
        self.ask(lambda: eth.wait_for_transaction_receipt(eth.send_transaction(transfer)))


def _request(to: str | None, data: bytes, sender: str | None) -> Any:
    parties = {"to": to, "from": sender}
    return {"data": data, **{key: to_checksum_address(address) for key, address in parties.items() if address}}


def _revert_data(error: Exception) -> bytes | None:
    """Each node, and each version of web3, puts a revert's data somewhere else."""
    if type(error).__name__ == "TransactionFailed":
        reason = error.args[0] if error.args else b""
        if isinstance(reason, Exception):
            reason = reason.args[0] if reason.args else b""
        if isinstance(reason, str) and (literal := re.search(r"b['\"].*['\"]$", reason, re.DOTALL)):
            reason = ast.literal_eval(literal.group())
        return reason if isinstance(reason, bytes) else b""
    answer = (getattr(error, "rpc_response", None) or {}).get("error", {})
    if not isinstance(error, ContractLogicError) and "revert" not in str(answer).lower():
        return None
    data = getattr(error, "data", None) or (answer.get("data") if isinstance(answer, dict) else None)
    if isinstance(data, dict):
        data = data.get("result") or data.get("data")
    return bytes.fromhex(data[2:]) if isinstance(data, str) and re.fullmatch(r"0x([0-9a-fA-F]{2})*", data) else b""
