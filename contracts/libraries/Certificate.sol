// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {BadFill, Malformed, NegativeDual, OverBudget} from "../Errors.sol";
import {FILL, MAX_PRICE_BYTES} from "../Types.sol";
import {Books} from "./Books.sol";
import {Packed} from "./Packed.sol";
import {Vectors} from "./Vectors.sol";

/// @dev One book's part of the certificate.
/// @param value The book's part of the primal objective, rounded down.
/// @param bound The most surplus that any allowed fill has at these prices: its part of the dual objective.
/// @param payment The price of the change, rounded up.
/// @param rights The new holdings, rounded down. Empty if nothing is traded.
struct Match {
    int256 value;
    int256 bound;
    int256 payment;
    int256[] rights;
}

/// @title Primal feasibility and the dual bound, for one book
/// @notice Books must have passed `Books.check`. dbtm/market/certificate.py is the twin of this file.
library Certificate {
    using Packed for bytes;
    using Vectors for int256[];

    /// @dev `worth` is what `held` costs at `prices`.
    function fillOrders(
        bytes calldata book,
        bytes calldata fills,
        int256[] memory prices,
        int256[] memory held,
        int256 worth
    ) internal pure returns (Match memory result) {
        require(fills.length % Packed.ENTRY == 0, Malformed());
        if (fills.length != 0) result.rights = new int256[](held.length);
        int256 kept = FILL;
        int256 bestLimited = 0; // the budget's dual: the smallest that leaves no limited order a surplus
        unchecked {
            book = book[Books.ORDERS_HEAD:];
            for (uint256 index = 0; book.length != 0; ++index) {
                bytes calldata order = book[:Books.ORDER_HEAD + Packed.ENTRY * book.uintAt(Books.ORDER_HEAD - 1, 1)];
                book = book[order.length:];
                bool limited = order.uintAt(0, 1) == 0;
                int256 cost = _price(order, prices) - (limited ? worth : int256(0));
                int256 surplus = order.intAt(1, 11) - cost;
                if (limited && surplus > bestLimited) bestLimited = surplus;
                if (!limited && surplus > 0) result.bound += surplus;

                if (fills.length == 0 || fills.uintAt(0, 1) != index) continue;
                int256 fill = int256(fills.uintAt(1, 5));
                fills = fills[Packed.ENTRY:];
                require(fill <= FILL, BadFill());
                if (limited) kept -= fill;
                result.value += fill * (surplus + cost);
                result.payment += fill * cost;
                _addFill(result.rights, order, fill);
            }
            require(fills.length == 0, BadFill());
            require(kept >= 0, OverBudget());

            result.bound += bestLimited;
            result.value = _perFillDown(result.value);
            result.payment = -_perFillDown(-result.payment);
            for (uint256 slot = 0; slot < result.rights.length; ++slot) {
                result.rights.set(slot, _perFillDown(result.rights.get(slot) + kept * held.get(slot)));
            }
        }
    }

    /// @dev A curve's fill is the new holding in each slot. Unused rights are always sold, since no price is negative.
    /// `duals` holds the budget's dual twice: at these prices, which bounds the surplus, and at the present holdings,
    /// which bounds what those are worth to their owner. That worth cancels in the gap, and overstating it only makes
    /// the check on the payment stricter.
    function fillCurve(
        bytes calldata book,
        bytes calldata duals,
        bytes calldata fills,
        int256[] memory prices,
        int256[] memory held,
        int256 worth
    ) internal pure returns (Match memory result) {
        require(duals.length == 2 * MAX_PRICE_BYTES && fills.length % Packed.ENTRY == 0, Malformed());
        (int256 bound, int256 before) = _curveBounds(book, duals, prices, held);
        int256[] memory rights = new int256[](held.length);
        int256 budget = int256(book.uintAt(1, 6));
        unchecked {
            uint256 next = 0;
            for (uint256 pos = 0; pos < fills.length; pos += Packed.ENTRY) {
                uint256 start = Books.CURVE_HEAD + Books.PIECE * fills.uintAt(pos, 1);
                require(start >= next && start < book.length, BadFill());
                next = start + 1;
                int256 quantity = int256(fills.uintAt(pos + 1, 5));
                require(quantity <= int256(book.uintAt(start + 1, 5)), BadFill());
                uint256 slot = book.uintAt(start, 1);
                rights.set(slot, quantity);
                budget -= quantity;
                result.value += quantity * int256(book.uintAt(start + 6, 8));
                result.payment += quantity * prices.get(slot);
            }
            require(budget >= 0, OverBudget());
            result.value -= before;
            result.bound = bound + worth - before;
            result.payment -= worth;
        }
        if (!rights.equals(held)) result.rights = rights;
    }

    function _curveBounds(bytes calldata book, bytes calldata duals, int256[] memory prices, int256[] memory held)
        private
        pure
        returns (int256 bound, int256 before)
    {
        int256 atPrices = duals.intAt(0, MAX_PRICE_BYTES);
        int256 atHoldings = duals.intAt(MAX_PRICE_BYTES, MAX_PRICE_BYTES);
        require(atPrices >= 0 && atHoldings >= 0, NegativeDual());
        unchecked {
            bound = atPrices * int256(book.uintAt(1, 6));
            before = atHoldings * int256(book.uintAt(1, 6));
            for (uint256 pos = Books.CURVE_HEAD; pos < book.length; pos += Books.PIECE) {
                uint256 piece = book.uintAt(pos, Books.PIECE);
                int256 most = int256(uint256(uint40(piece >> 64)));
                int256 value = int256(uint256(uint64(piece)));
                int256 surplus = value - prices.get(piece >> 104) - atPrices;
                if (surplus > 0) bound += surplus * most;
                if (value > atHoldings) {
                    int256 have = held.get(piece >> 104);
                    before += (value - atHoldings) * (have < most ? have : most);
                }
            }
        }
    }

    function _price(bytes calldata order, int256[] memory prices) private pure returns (int256 cost) {
        unchecked {
            for (uint256 pos = Books.ORDER_HEAD; pos < order.length; pos += Packed.ENTRY) {
                cost += prices.get(order.uintAt(pos, 1)) * order.intAt(pos + 1, 5);
            }
        }
    }

    function _addFill(int256[] memory rights, bytes calldata order, int256 fill) private pure {
        unchecked {
            for (uint256 pos = Books.ORDER_HEAD; pos < order.length; pos += Packed.ENTRY) {
                uint256 slot = order.uintAt(pos, 1);
                rights.set(slot, rights.get(slot) + fill * order.intAt(pos + 1, 5));
            }
        }
    }

    function _perFillDown(int256 scaled) private pure returns (int256) {
        unchecked {
            return (scaled < 0 ? scaled - FILL + 1 : scaled) / FILL;
        }
    }
}
