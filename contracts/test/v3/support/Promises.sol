// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Row, Slot, undoing, withUtility} from "./SlowSharing.sol";

/// @notice The promises that concern one slot, checked on the figures that the market gave.
library Promises {
    /// @return The first that the slot breaks, or nothing.
    function broken(Slot memory slot) public pure returns (string memory) {
        int256 net;
        int256 beyondWheeling = -int256(slot.wh * slot.period.sharingRate);
        for (uint256 i = 0; i < slot.rows.length; ++i) {
            Row memory row = slot.rows[i];
            if (!row.isRead) continue;
            int256 cost = row.traded + row.owed;
            bool faithful = row.position == 0 || row.net == row.position;
            if (faithful && cost > withUtility(slot.period, row.net)) return "never worse off";
            // The fee is at most all gain, so it leaves one who does not bid no worse off either.
            bool gainIsBenefit = row.gain == withUtility(slot.period, row.net) - cost;
            if (row.position == 0 && !gainIsBenefit) return "gain is benefit";
            if (row.net == 0 && cost < 0) return "no gain without delivery";
            if (row.net == 0 && cost > row.lock) return "the lock covers the loss";
            net += row.net;
            beyondWheeling += row.owed - undoing(slot, row);
        }
        bool kept = !isComplete(slot) || beyondWheeling == withUtility(slot.period, net);
        return kept ? "" : "the utility settles the net flow";
    }

    /// @notice Open, with every reading, and with every exporter free to sell.
    function isComplete(Slot memory slot) public pure returns (bool) {
        for (uint256 i = 0; i < slot.rows.length; ++i) {
            Row memory row = slot.rows[i];
            if (!row.isRead || (row.net < 0 && !row.maySell)) return false;
        }
        return slot.period.floor <= slot.period.cap;
    }
}
