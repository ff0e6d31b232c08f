// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {ChunkTooLarge, LineOverloaded, Malformed, NegativeDual} from "../Errors.sol";
import {MAX_LINES, MAX_PATH_CELLS, MAX_PRICE_BYTES, Store} from "../Types.sol";
import {Lines} from "./Lines.sol";
import {Packed} from "./Packed.sol";
import {Pages} from "./Pages.sol";
import {Vectors} from "./Vectors.sol";

/// @dev A priced line on the path to the member at hand. `prices` and `shares` take in the lines upstream.
struct Level {
    uint256 line;
    uint256 end;
    uint256 memoryMark;
    bytes record;
    int256[] limits;
    int256[] shares;
    int256[] prices;
    int256[] flow;
}

/// @dev What the next chunk needs to know of a level.
struct SavedLevel {
    uint256 line;
    bytes record;
    bytes flow;
}

/// @dev Level 0 stands for the supply: it has no limit and no price.
struct Path {
    bytes topology;
    Level[] levels;
    uint256 depth;
    uint256 nextLine;
    int256[] noPrices;
}

/// @title A depth-first walk over the priced lines
/// @notice Each line is entered and left once, so checking every limit costs one pass, however deep the feeder is.
library Paths {
    using Packed for bytes;
    using Vectors for int256[];

    uint256 private constant FLOW_BYTES = 8;

    function start(Store storage s) internal view returns (Path memory path) {
        uint256 slots = s.terms.slots;
        path.topology = Lines.tree(s);
        uint256 lines = path.topology.length / 2;
        path.levels = new Level[](1 + (lines < MAX_PATH_CELLS / slots ? lines : MAX_PATH_CELLS / slots));
        path.noPrices = new int256[](slots);
        Level memory supply = path.levels[0];
        supply.end = MAX_LINES;
        supply.shares = Lines.supplyShares(s);
        supply.prices = path.noPrices;
        supply.flow = new int256[](slots);
    }

    function top(Path memory path) internal pure returns (Level memory) {
        return path.levels[path.depth];
    }

    /// @dev Moves on to `line`. `records` must hold the prices of the lines entered on the way, where they have any.
    /// @return worth The limits of the lines entered, at their prices.
    function moveTo(Path memory path, Store storage s, uint256 line, bytes calldata records)
        internal
        view
        returns (int256 worth)
    {
        while (top(path).end <= line) leave(path);
        unchecked {
            uint256 next = Lines.nextOnPath(s, path.topology, path.nextLine, line);
            for (; next <= line; next = Lines.nextOnPath(s, path.topology, next + 1, line)) {
                uint256 size = 0;
                if (records.length != 0 && records.uintAt(0, 2) == next) {
                    size = Pages.PRICES_HEAD + records.uintAt(2, 1) * path.noPrices.length;
                    require(size <= records.length, Malformed());
                }
                worth += _enter(path, s, next, records[:size]);
                records = records[size:];
            }
            path.nextLine = line + 1;
        }
        require(records.length == 0, Malformed());
    }

    /// @dev Everybody behind the top line has been counted: check its limit and pass its flow upstream.
    function leave(Path memory path) internal pure {
        Level memory level = top(path);
        require(level.flow.within(level.limits), LineOverloaded(level.line));
        --path.depth;
        top(path).flow.addTo(level.flow);
        Vectors.release(level.memoryMark);
    }

    function save(Path memory path) internal pure returns (SavedLevel[] memory saved) {
        saved = new SavedLevel[](path.depth + 1);
        for (uint256 depth = 0; depth < saved.length; ++depth) {
            Level memory level = path.levels[depth];
            saved[depth] = SavedLevel(level.line, level.record, level.flow.pack(FLOW_BYTES));
        }
    }

    function restore(Path memory path, Store storage s, SavedLevel[] memory saved, uint256 lastLine) internal view {
        for (uint256 depth = 0; depth < saved.length; ++depth) {
            if (depth != 0) _enter(path, s, saved[depth].line, saved[depth].record);
            top(path).flow.unpack(0, path.noPrices.length, saved[depth].flow, 0, FLOW_BYTES);
        }
        path.nextLine = lastLine + 1;
    }

    function _enter(Path memory path, Store storage s, uint256 line, bytes memory record)
        private
        view
        returns (int256 worth)
    {
        Level memory upstream = top(path);
        require(++path.depth < path.levels.length, ChunkTooLarge());
        Level memory level = top(path);
        level.memoryMark = Vectors.mark();
        level.line = line;
        level.end = Lines.end(path.topology, line);
        level.record = record;
        (level.limits, level.shares) = Lines.window(s, line);
        level.shares.capAt(upstream.shares);
        uint256 slots = path.noPrices.length;
        level.flow = new int256[](slots);
        level.prices = upstream.prices;
        if (record.length == 0) return 0;

        uint256 size = record.uintIn(2, 1);
        require(size != 0 && size <= MAX_PRICE_BYTES, Malformed());
        level.prices = new int256[](slots);
        level.prices.unpack(0, slots, record, Pages.PRICES_HEAD, size);
        require(path.noPrices.within(level.prices), NegativeDual());
        worth = level.prices.dot(level.limits);
        level.prices.addTo(upstream.prices);
    }
}
