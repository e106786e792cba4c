// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Period} from "../../../src/v3/Types.sol";
import {least, most} from "./SlowAuction.sol";

/// @notice One member in one slot.
struct Row {
    bool isRead;
    bool maySell;
    int256 net; // within its limit
    int256 position; // bought less sold
    int256 traded; // paid for trades, less received
    int256 lock; // of its order
    // What the readings come to.
    int256 shared;
    int256 amount;
    int256 owed; // but for the standing charge
    int256 gain;
}

struct Slot {
    Period period;
    bool ratioPrice;
    uint256 buyerShareBps;
    uint256 auctionPrice;
    uint256 dayAndSlot; // YYYYMMDD x 100 + slot
    Row[] rows;
    uint256 price;
    uint256 wh;
}

function positive(int256 number) pure returns (uint256) {
    return number > 0 ? uint256(number) : 0;
}

function withUtility(Period memory period, int256 net) pure returns (int256) {
    return net * (net > 0 ? period.retail : period.feedIn);
}

/// @notice What a member pays beyond the sharing price, for shared energy that undoes its trade.
function undoing(Slot memory slot, Row memory row) pure returns (int256) {
    int256 dearer = int256(slot.auctionPrice) - int256(slot.price);
    uint256 boughtBack = least(positive(row.shared), positive(-row.position));
    uint256 soldBack = least(positive(-row.shared), positive(row.position));
    return int256(boughtBack * positive(dearer) + soldBack * positive(-dearer));
}

/// @notice Sharing by the community rules, word for word.
library SlowSharing {
    function settle(Slot memory slot) public pure returns (Slot memory) {
        (uint256 short, uint256 spare) = (0, 0);
        for (uint256 i = 0; i < slot.rows.length; ++i) {
            short += _claim(slot.rows[i], 1);
            spare += _claim(slot.rows[i], -1);
        }
        bool isOpen = slot.period.floor <= slot.period.cap;
        if (isOpen) {
            slot.wh = least(short, spare);
            slot.price = slot.ratioPrice ? _ratioPrice(slot) : slot.period.referencePrice;
        }
        if (slot.wh != 0) {
            _prorate(slot, 1, short);
            _prorate(slot, -1, spare);
        }
        uint256 rate = slot.period.sharingRate;
        int256 buyers = int256(slot.price + (rate * slot.buyerShareBps + 9999) / 10_000);
        for (uint256 i = 0; i < slot.rows.length; ++i) {
            Row memory row = slot.rows[i];
            if (!row.isRead) continue;
            row.amount = row.shared * (row.shared > 0 ? buyers : buyers - int256(rate));
            row.amount += undoing(slot, row);
            row.owed = row.amount + withUtility(slot.period, row.net - row.position - row.shared);
            int256 local = _local(row);
            int256 cost = local * (local > 0 ? buyers : buyers - int256(rate));
            if (isOpen) row.gain = withUtility(slot.period, local) - cost;
        }
        return slot;
    }

    function _local(Row memory row) private pure returns (int256) {
        int256 local = row.position + row.shared;
        uint256 imported = least(positive(local), positive(row.net));
        return int256(imported) - int256(least(positive(-local), positive(-row.net)));
    }

    /// @param side 1 for those who are short, and -1 for those with energy to spare.
    function _claim(Row memory row, int256 side) private pure returns (uint256 wh) {
        if (row.isRead) wh = positive(side * (row.net - row.position));
        if (side < 0 && !row.maySell) wh = least(wh, positive(row.position));
    }

    function _prorate(Slot memory slot, int256 side, uint256 total) private pure {
        (uint256 running, uint256 given) = (0, 0);
        uint256 offset = total * (slot.dayAndSlot * 40_503 % 65_536) / 65_536;
        for (uint256 i = 0; i < slot.rows.length; ++i) {
            running += _claim(slot.rows[i], side);
            uint256 part = (running * slot.wh + offset) / total - given;
            slot.rows[i].shared += side * int256(part);
            given += part;
        }
    }

    function _ratioPrice(Slot memory slot) private pure returns (uint256) {
        (uint256 floor, uint256 cap) = (uint40(slot.period.floor), uint40(slot.period.cap));
        if (floor == 0) return slot.period.referencePrice;
        (uint256 demand, uint256 supply) = (0, 0);
        for (uint256 i = 0; i < slot.rows.length; ++i) {
            demand += positive(slot.rows[i].net);
            supply += positive(-slot.rows[i].net);
        }
        if (demand == 0) return floor;
        // S B / ((B - S) r + S) for a ratio r up to 1, and S beyond.
        return most(floor, floor * cap * demand / ((cap - floor) * supply + floor * demand));
    }
}
