// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @title The market in the obvious layout: one storage word for each number
/// @notice A yardstick for gas, not a market to deploy: it has no token, deadlines, rejections or stand-ins.
/// It checks the same certificate as the market, in the same units, for `single` bidding.
contract Baseline {
    enum Phase {
        Bidding,
        Verifying,
        Accepting,
        Settling
    }

    struct Order {
        int256 limit;
        int256[] bundle;
    }

    struct Member {
        address wallet;
        uint256 line;
        int256 balance;
        int256[] rights;
        uint256 orderCount;
        mapping(uint256 => Order) orders;
        int256 payment;
        int256[] proposedRights;
        uint256 tradeRound;
        uint256 acceptedRound;
    }

    /// @dev Lines are numbered depth first, so those from `first` to before `end` lie behind this one.
    struct Line {
        uint256 first;
        uint256 end;
        int256[] limits;
        int256[] prices;
    }

    int256 private constant FILL = 1e12;
    uint256 private constant MAX_ORDERS = 16;

    address private immutable DEALER = msg.sender;
    uint256 private immutable SLOTS;
    int256 private immutable DUST;
    int256 private immutable TOLERANCE;

    Member[] private members;
    Line[] private lines;
    uint256[] private linesWithPrices;
    Phase private phase;
    uint256 private round = 1;
    uint256 private nextMember;
    uint256 private waiting;
    int256 private gap;
    int256 private rent;
    int256 private treasury;

    constructor(uint256 slots, int256 dust, int256 tolerance) {
        (SLOTS, DUST, TOLERANCE) = (slots, dust, tolerance);
    }

    modifier dealerIn(Phase wanted) {
        require(msg.sender == DEALER && phase == wanted, "not now");
        _;
    }

    function addLine(uint256 first, uint256 end, int256[] calldata limits) external dealerIn(Phase.Bidding) {
        lines.push(Line(first, end, limits, new int256[](SLOTS)));
    }

    function admit(address wallet, uint256 line, int256 balance, int256[] calldata rights)
        external
        dealerIn(Phase.Bidding)
    {
        Member storage m = members.push();
        (m.wallet, m.line, m.balance) = (wallet, line, balance);
        m.rights = rights;
    }

    /// @notice Adds an order, or replaces one. Storage is written over, never cleared: that is the cheaper way.
    function bid(uint256 id, uint256 place, int256 limit, int256[] calldata bundle) external {
        Member storage m = members[id];
        require(msg.sender == m.wallet && phase == Phase.Bidding, "not now");
        require(place <= m.orderCount && place < MAX_ORDERS && bundle.length == SLOTS, "bad book");
        require(limit + DUST <= m.balance, "unfunded");
        for (uint256 slot = 0; slot < SLOTS; ++slot) {
            require(bundle[slot] >= 0, "bad book");
        }
        if (place == m.orderCount) ++m.orderCount;
        m.orders[place].limit = limit;
        m.orders[place].bundle = bundle;
    }

    /// @notice Posts a quote or, if `proposes`, the prices of a proposal.
    function postPrices(uint256[] calldata priced, int256[][] calldata prices, bool proposes)
        external
        dealerIn(Phase.Bidding)
    {
        int256 worth = 0;
        for (uint256 i = 0; i < priced.length; ++i) {
            require((i == 0 || priced[i] > priced[i - 1]) && prices[i].length == SLOTS, "malformed");
            for (uint256 slot = 0; slot < SLOTS; ++slot) {
                require(prices[i][slot] >= 0, "negative dual");
            }
            lines[priced[i]].prices = prices[i];
            if (proposes) worth += _dot(prices[i], lines[priced[i]].limits);
        }
        linesWithPrices = priced;
        if (proposes) (phase, nextMember, gap, rent) = (Phase.Verifying, 0, worth, 0);
        else ++round;
    }

    /// @notice Checks the next members' fills against their books, and stores their trades.
    function postFills(int256[][] calldata fills, int256 levy) external dealerIn(Phase.Verifying) {
        for (uint256 i = 0; i < fills.length; ++i) {
            _fill(members[nextMember++], fills[i], levy);
        }
    }

    /// @notice Checks every line, and the duality gap.
    function prove() external dealerIn(Phase.Verifying) {
        require(nextMember == members.length && gap <= TOLERANCE && rent >= 0, "not proven");
        int256[][] memory held = new int256[][](members.length);
        uint256[] memory at_ = new uint256[](members.length);
        for (uint256 id = 0; id < held.length; ++id) {
            Member storage m = members[id];
            (held[id], at_[id]) = (m.tradeRound == round ? m.proposedRights : m.rights, m.line);
        }
        for (uint256 i = 0; i < lines.length; ++i) {
            (uint256 first, uint256 end, int256[] memory room) = (lines[i].first, lines[i].end, lines[i].limits);
            for (uint256 id = 0; id < held.length; ++id) {
                if (first <= at_[id] && at_[id] < end) _add(room, held[id], -1);
            }
            for (uint256 slot = 0; slot < SLOTS; ++slot) {
                require(room[slot] >= 0, "line overloaded");
            }
        }
        (phase, nextMember) = (Phase.Accepting, 0);
    }

    function accept(uint256 id) external {
        Member storage m = members[id];
        require(msg.sender == m.wallet && phase == Phase.Accepting, "not now");
        require(m.tradeRound == round && m.acceptedRound != round, "not a trader");
        m.acceptedRound = round;
        --waiting;
    }

    /// @notice Carries out the trades of the next `count` members. Bidding starts again after the last.
    function settle(uint256 count) external {
        require(phase >= Phase.Accepting && waiting == 0, "not now");
        phase = Phase.Settling;
        for (; count != 0 && nextMember < members.length; --count) {
            Member storage m = members[nextMember++];
            if (m.tradeRound != round) continue;
            m.rights = m.proposedRights;
            m.balance -= m.payment;
            m.orderCount = 0;
        }
        if (nextMember == members.length) (phase, round, treasury) = (Phase.Bidding, round + 1, treasury + rent);
    }

    function accountOf(uint256 id) external view returns (int256 balance, int256[] memory rights) {
        return (members[id].balance, members[id].rights);
    }

    function _fill(Member storage m, int256[] calldata fills, int256 levy) private {
        require(fills.length == m.orderCount, "order omitted");
        (int256[] memory prices, int256[] memory held) = (_nodePrices(m.line), m.rights);
        int256 worth = _dot(prices, held);
        int256[] memory rights = new int256[](SLOTS);
        (int256 best, int256 value, int256 payment, int256 kept) = (0, 0, 0, FILL);
        for (uint256 place = 0; place < fills.length; ++place) {
            Order memory order = m.orders[place];
            int256 cost = _dot(prices, order.bundle) - worth;
            if (order.limit - cost > best) best = order.limit - cost;
            if (fills[place] == 0) continue;
            require(fills[place] > 0 && fills[place] <= kept, "bad fill");
            kept -= fills[place];
            value += fills[place] * order.limit;
            payment += fills[place] * cost;
            _add(rights, order.bundle, fills[place]);
        }
        gap += best - worth - _unscaleDown(value);
        if (kept == FILL) return;

        payment = levy - _unscaleDown(-payment);
        require(payment <= _unscaleDown(value) + DUST && payment <= m.balance, "overcharged");
        for (uint256 slot = 0; slot < SLOTS; ++slot) {
            rights[slot] = (rights[slot] + kept * held[slot]) / FILL;
        }
        (m.payment, m.tradeRound) = (payment, round);
        m.proposedRights = rights;
        rent += payment;
        ++waiting;
    }

    function _nodePrices(uint256 line) private view returns (int256[] memory prices) {
        prices = new int256[](SLOTS);
        for (uint256 i = 0; i < linesWithPrices.length; ++i) {
            Line storage priced = lines[linesWithPrices[i]];
            if (priced.first <= line && line < priced.end) _add(prices, priced.prices, 1);
        }
    }

    function _add(int256[] memory total, int256[] memory part, int256 times) private pure {
        for (uint256 slot = 0; slot < total.length; ++slot) {
            total[slot] += times * part[slot];
        }
    }

    function _dot(int256[] memory a, int256[] memory b) private pure returns (int256 total) {
        for (uint256 slot = 0; slot < a.length; ++slot) {
            total += a[slot] * b[slot];
        }
    }

    function _unscaleDown(int256 scaled) private pure returns (int256) {
        return scaled / FILL - (scaled % FILL < 0 ? int256(1) : int256(0));
    }
}
