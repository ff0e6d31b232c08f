"""Books, their encoding and the funds that they need. The twin of contracts/libraries/Books.sol."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import ClassVar, NamedTuple

from dbtm.errors import require
from dbtm.market.packed import ENTRY, Entries, pack_entries, unpack_entries
from dbtm.market.terms import Terms
from dbtm.market.units import MAX_BOOK_BYTES, MAX_LIMIT, MAX_ORDERS, MAX_QUANTITY, PRICE

_ORDER_HEAD = 13
_CURVE_HEAD = 7
_PIECE = struct.Struct(">BBIQ")  # the 5-byte quantity is split into its first byte and the rest


class Style(IntEnum):
    """How an agent bids. It tells the dealer whether to quote or to settle."""

    SINGLE = 1
    MENU = 2
    CURVE = 3


class Order(NamedTuple):
    """A bundle, as (slot, quantity) entries, and the most that its owner pays for it.

    A limited order's bundle is what its owner would hold instead of its present rights. An unlimited one's comes on top.
    """

    limit: int
    bundle: Entries
    unlimited: bool = False


@dataclass(frozen=True)
class OrderBook:
    """Orders. The limited ones are alternatives: their fills add up to at most one."""

    style: Style
    orders: tuple[Order, ...]

    def encode(self) -> bytes:
        """The bytes that the contract takes."""
        return bytes([self.style, len(self.orders)]) + b"".join(map(encode_order, self.orders))


class Piece(NamedTuple):
    """The most that a curve wants in one slot, and its value as a price."""

    slot: int
    most: int
    value: int


@dataclass(frozen=True)
class Curve:
    """A whole demand: any holding up to each piece's most, with at most `budget` over all slots."""

    style: ClassVar[Style] = Style.CURVE
    budget: int
    pieces: tuple[Piece, ...]

    def encode(self) -> bytes:
        """The bytes that the contract takes."""
        pieces = [_PIECE.pack(slot, most >> 32, most & 0xFFFFFFFF, value) for slot, most, value in self.pieces]
        return bytes([self.style]) + self.budget.to_bytes(6) + b"".join(pieces)


Book = OrderBook | Curve


# A menu repeats most of its orders from round to round, hence the caches.
@lru_cache(maxsize=4096)
def encode_order(order: Order) -> bytes:
    """One order's part of a book."""
    head = bytes([order.unlimited]) + order.limit.to_bytes(11, signed=True) + bytes([len(order.bundle)])
    return head + pack_entries(order.bundle)


@lru_cache(maxsize=4096)
def _decode_order(data: bytes, slots: int, rights: int) -> Order:
    order = Order(int.from_bytes(data[1:12], signed=True), unpack_entries(data[_ORDER_HEAD:]), data[0] == 1)
    require(data[0] <= 1 and abs(order.limit) <= MAX_LIMIT, "BadBook")
    previous = -1
    for column, quantity in order.bundle:
        require(previous < column < slots and (column >= rights or 0 <= quantity <= MAX_QUANTITY), "BadBook")
        previous = column
    return order


def _decode_curve(data: bytes, terms: Terms) -> Curve:
    require(terms.states == 0 and len(data) % _PIECE.size == _CURVE_HEAD, "BadBook")
    pieces, previous = [], -1
    for slot, high, low, value in _PIECE.iter_unpack(data[_CURVE_HEAD:]):
        pieces.append(Piece(slot, high << 32 | low, value))
        require(previous < slot < terms.slots and pieces[-1].most <= MAX_QUANTITY, "BadBook")
        previous = slot
    return Curve(int.from_bytes(data[1:_CURVE_HEAD]), tuple(pieces))


@lru_cache(maxsize=256)
def decode_book(data: bytes, terms: Terms) -> Book:
    """Read a book. Raises `Refused` where the contract would."""
    require(2 <= len(data) <= MAX_BOOK_BYTES, "BadBook")
    if data[0] == Style.CURVE:
        return _decode_curve(data, terms)
    require(data[0] in (Style.SINGLE, Style.MENU) and data[1] <= MAX_ORDERS, "BadBook")
    orders, at, size = [], 2, len(data)
    for _ in range(data[1]):
        require(at + _ORDER_HEAD <= size, "BadBook")
        end = at + _ORDER_HEAD + ENTRY * data[at + _ORDER_HEAD - 1]
        require(end <= size, "BadBook")
        orders.append(_decode_order(data[at:end], terms.slots, terms.slots - terms.states))
        at = end
    require(at == size, "BadBook")
    return OrderBook(Style(data[0]), tuple(orders))


def collateral(held: Sequence[int], terms: Terms) -> int:
    """The most that the holder of these securities can owe."""
    return _exposure(held[terms.slots - terms.states :])[0] if terms.states else 0


def funds_needed(book: Book, terms: Terms, held: Sequence[int]) -> int:
    """What posting the book locks: the most that any fill can cost, with collateral, dust and the bond."""
    if isinstance(book, Curve):
        top = max([value for _, _, value in book.pieces], default=0)
        cost = min(top * book.budget, sum([most * value for _, most, value in book.pieces]))
        return cost + terms.dust + terms.bond

    rights = terms.slots - terms.states
    cost, reach = _exposure(held[rights:])
    added_cost, added_reach = PRICE if terms.states else 0, 0
    for limit, bundle, unlimited in book.orders:
        short, largest = _exposure([size for column, size in bundle if column >= rights]) if terms.states else (0, 0)
        if unlimited:
            added_cost, added_reach = added_cost + max(0, limit + short), added_reach + largest
        else:
            cost, reach = max(cost, limit + short), max(reach, largest)
    require(reach + added_reach <= MAX_QUANTITY, "BadBook")
    return cost + added_cost + terms.dust + terms.bond


def _exposure(securities: Sequence[int]) -> tuple[int, int]:
    return max(0, -min(securities, default=0)) * PRICE, max(map(abs, securities), default=0)
