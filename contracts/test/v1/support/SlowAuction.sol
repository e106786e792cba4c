// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {BUY, BUY_ATO, SELL, SELL_ATO, trade} from "../../shared/Packing.sol";

function entry(uint256 id, uint256 arrival, uint256 kind, uint256 wh, uint256 limit, uint256 cut)
    pure
    returns (bytes memory)
{
    return abi.encodePacked(
        uint8(kind), uint32(limit), uint32(arrival), uint16(id), uint24(wh), uint24(cut)
    );
}

/// @notice An honest oracle: the market rules word for word, with no thought for gas.
library SlowAuction {
    struct Order {
        uint256 id;
        uint256 arrival;
        uint256 kind;
        uint256 wh;
        uint256 limit;
        uint256 cut;
    }

    struct Fill {
        Order buy;
        Order sell;
        uint256 wh;
    }

    struct Outcome {
        uint256 price;
        bytes book;
        bytes trades;
        Fill[] fills; // those after the last trade have no energy
    }

    function clear(Order[] memory book, uint256 referencePrice, uint256 rate)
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
            bytes memory posted = entry(o.id, o.arrival, o.kind, o.wh, o.limit, o.cut);
            outcome.book = bytes.concat(outcome.book, posted);
            o.wh -= o.cut;
        }
        uint256 volume;
        (outcome.price, volume) = _cross(book, referencePrice);
        outcome.fills = _pair(book, volume);
        for (uint256 i = 0; i < book.length && outcome.fills[i].wh != 0; ++i) {
            Fill memory fill = outcome.fills[i];
            outcome.trades =
                bytes.concat(outcome.trades, trade(fill.buy.id, fill.sell.id, fill.wh, rate));
        }
    }

    function _before(Order memory a, Order memory b) private pure returns (bool) {
        if (a.kind != b.kind) return a.kind < b.kind;
        if (a.limit != b.limit) return a.kind == BUY ? a.limit > b.limit : a.limit < b.limit;
        return a.arrival < b.arrival;
    }

    function _cross(Order[] memory book, uint256 referencePrice)
        private
        pure
        returns (uint256 price, uint256 volume)
    {
        uint256 least = type(uint256).max;
        uint256 tied;
        for (uint256 i = 0; i < book.length; ++i) {
            if (!_isNewCandidate(book, i)) continue;
            (uint256 demand, uint256 supply) = _curves(book, book[i].limit, true);
            uint256 matched = _min(demand, supply);
            uint256 imbalance = demand + supply - 2 * matched;
            if (matched > volume || (matched == volume && imbalance < least)) {
                (volume, least, price, tied) = (matched, imbalance, 0, 0);
            }
            if (matched == volume && imbalance == least) {
                price += book[i].limit;
                ++tied;
            }
        }
        (uint256 atoDemand, uint256 atoSupply) = _curves(book, 0, false);
        uint256 atoVolume = _min(atoDemand, atoSupply);
        if (volume > atoVolume) return (price / tied, volume);
        return (atoVolume == 0 ? 0 : referencePrice, atoVolume);
    }

    function _isNewCandidate(Order[] memory book, uint256 i) private pure returns (bool) {
        for (uint256 j = 0; j < i; ++j) {
            if (_hasLimit(book[j]) && book[j].limit == book[i].limit) return false;
        }
        return _hasLimit(book[i]);
    }

    function _hasLimit(Order memory o) private pure returns (bool) {
        return o.wh != 0 && (o.kind == BUY || o.kind == SELL);
    }

    function _curves(Order[] memory book, uint256 price, bool limitsToo)
        private
        pure
        returns (uint256 demand, uint256 supply)
    {
        for (uint256 i = 0; i < book.length; ++i) {
            Order memory o = book[i];
            if (o.kind == BUY_ATO || (limitsToo && o.kind == BUY && o.limit >= price)) {
                demand += o.wh;
            }
            if (o.kind == SELL_ATO || (limitsToo && o.kind == SELL && o.limit <= price)) {
                supply += o.wh;
            }
        }
    }

    function _pair(Order[] memory book, uint256 volume) private pure returns (Fill[] memory fills) {
        fills = new Fill[](book.length);
        for (uint256 i = 0; volume != 0; ++i) {
            (uint256 buy, uint256 sell) = (0, 0);
            while (book[buy].wh == 0) ++buy;
            while (book[sell].wh == 0 || book[sell].kind < SELL_ATO) ++sell;
            uint256 wh = _min(volume, _min(book[buy].wh, book[sell].wh));
            fills[i] = Fill(book[buy], book[sell], wh);
            book[buy].wh -= wh;
            book[sell].wh -= wh;
            volume -= wh;
        }
    }

    function _min(uint256 a, uint256 b) private pure returns (uint256) {
        return a < b ? a : b;
    }
}
