// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Period} from "../../../src/v3/Types.sol";
import {BUY, BUY_ATO, SELL_ATO, trade} from "../../shared/Packing.sol";

function entry(uint256 id, uint256 kind, uint256 wh, uint256 limit, uint256 cut)
    pure
    returns (bytes memory)
{
    return abi.encodePacked(uint8(kind), uint32(limit), uint16(id), uint24(wh), uint24(cut));
}

function least(uint256 a, uint256 b) pure returns (uint256) {
    return a < b ? a : b;
}

function most(uint256 a, uint256 b) pure returns (uint256) {
    return a > b ? a : b;
}

/// @notice An honest oracle: the community rules word for word, with no thought for gas.
library SlowAuction {
    struct Order {
        uint256 id;
        uint256 kind;
        uint256 wh;
        uint256 limit;
        uint256 cut;
        uint256 fill;
    }

    struct Outcome {
        uint256 price;
        uint256 wh;
        bytes book;
        bytes trades;
    }

    /// @param book In order of participant.
    function clear(Order[] memory book, Period memory period, uint256 rate)
        public
        pure
        returns (Outcome memory outcome)
    {
        for (uint256 i = 1; i < book.length; ++i) {
            for (uint256 j = i; j > 0 && _before(book[j], book[j - 1]); --j) {
                (book[j], book[j - 1]) = (book[j - 1], book[j]);
            }
        }
        for (uint256 i = 0; i < book.length; ++i) {
            Order memory o = book[i];
            outcome.book = bytes.concat(outcome.book, entry(o.id, o.kind, o.wh, o.limit, o.cut));
            o.wh -= o.cut;
        }
        for (uint256 i = 0; i < book.length; ++i) {
            outcome.wh = most(outcome.wh, _volumeAt(book, period, _accepts(book[i], period)));
        }
        if (outcome.wh == 0) return outcome;
        (uint256 low, uint256 high) = (uint40(period.floor), uint40(period.cap));
        for (uint256 i = 0; i < book.length; ++i) {
            (bool atAll, bool inFull) = _fill(book, i, outcome.wh);
            if (_buys(book[i]) ? !inFull : atAll) low = most(low, _accepts(book[i], period));
            if (_buys(book[i]) ? atAll : !inFull) high = least(high, _accepts(book[i], period));
        }
        outcome.price = most(low, least(period.referencePrice, high));
        outcome.trades = _pair(book, rate);
    }

    function _buys(Order memory o) private pure returns (bool) {
        return o.kind < SELL_ATO;
    }

    function _accepts(Order memory o, Period memory period) private pure returns (uint256) {
        if (o.kind == BUY_ATO) return uint40(period.cap);
        return o.kind == SELL_ATO ? uint40(period.floor) : o.limit;
    }

    function _before(Order memory a, Order memory b) private pure returns (bool) {
        if (a.kind != b.kind) return a.kind < b.kind;
        return a.kind == BUY ? a.limit > b.limit : a.limit < b.limit;
    }

    function _volumeAt(Order[] memory book, Period memory period, uint256 price)
        private
        pure
        returns (uint256)
    {
        (uint256 demand, uint256 supply) = (0, 0);
        for (uint256 i = 0; i < book.length; ++i) {
            if (_buys(book[i]) && _accepts(book[i], period) >= price) demand += book[i].wh;
            if (!_buys(book[i]) && _accepts(book[i], period) <= price) supply += book[i].wh;
        }
        return least(demand, supply);
    }

    /// @notice Fills one order, and says how its level trades.
    function _fill(Order[] memory book, uint256 which, uint256 left)
        private
        pure
        returns (bool atAll, bool inFull)
    {
        Order memory o = book[which];
        (uint256 total, uint256 earlier) = (0, 0);
        for (uint256 i = 0; i < book.length; ++i) {
            if (_buys(book[i]) != _buys(o) || _before(o, book[i])) continue;
            if (_before(book[i], o)) {
                left -= least(left, book[i].wh);
                continue;
            }
            total += book[i].wh;
            if (i < which) earlier += book[i].wh;
        }
        if (total == 0) return (false, true);
        left = least(left, total);
        o.fill = (earlier + o.wh) * left / total - earlier * left / total;
        return (left != 0, left == total);
    }

    function _pair(Order[] memory book, uint256 rate) private pure returns (bytes memory trades) {
        for (uint256 i = 0; i < book.length; ++i) {
            for (uint256 j = 0; j < book.length; ++j) {
                uint256 wh = least(book[i].fill, book[j].fill);
                if (!_buys(book[i]) || _buys(book[j]) || wh == 0) continue;
                trades = bytes.concat(trades, trade(book[i].id, book[j].id, wh, rate));
                book[i].fill -= wh;
                book[j].fill -= wh;
            }
        }
    }
}
