// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Words} from "../../shared/Words.sol";
import {Stage} from "../../v1/Types.sol";
import {Trades} from "../../v1/libraries/Trades.sol";
import {Terms} from "../Types.sol";
import {Calendar} from "../base/Calendar.sol";
import {Pairs} from "../libraries/Pairs.sol";
import {Sharing} from "../libraries/Sharing.sol";

/// @notice Takes the utility's readings, shares what the meters saw, and prices the rest.
contract Metering is Calendar {
    using Words for uint256[];

    struct SlotReadings {
        uint8 slot;
        uint32 price; // the auction's
        bytes trades; // exactly as the oracle posted them
        bytes readings; // packed as in `Sharing`
        address relayer; // who may post these, beside the utility
        bytes signature;
    }

    bytes32 private constant READINGS_TYPEHASH =
        keccak256("Readings(uint32 day,bytes32 terms,uint8 slot,bytes readings,address relayer)");

    /// @param deviations One word for each reading, as `Sharing.settle` leaves them.
    /// @param price At which `wh` was shared; 0 where nothing was.
    event SlotMetered(
        uint32 indexed day,
        uint8 slot,
        uint256[] deviations,
        bytes signature,
        address relayer,
        uint32 price,
        uint256 wh
    );

    error NotTheNextSlot(uint256 slot);
    error NotTheSettledTrades(uint256 slot);

    /// @notice Takes the readings of the day's next slots, in order.
    function submitReadings(uint32 day, SlotReadings[] calldata slots) external {
        Day storage state = _at(day, Stage.Metering);
        Terms memory terms = _terms[day];
        require(block.timestamp <= terms.readBy, DeadlinePassed());

        uint256[] memory roll = new uint256[](state.participants + 1);
        uint256[] memory bills = new uint256[](roll.length);
        uint256 memoryMark = Words.mark();
        for (uint256 i = 0; i < slots.length; ++i) {
            uint8 slot = slots[i].slot;
            require(slot == state.slotsRead && slot < terms.slotCount, NotTheNextSlot(slot));
            _record(day, slots[i]);
            _share(slots[i], terms, roll, bills);
            state.slotsRead = slot + 1;
            Words.forget(memoryMark);
        }
        _bill(day, bills);
        if (state.slotsRead == terms.slotCount) _enter(day, Stage.Paying);
    }

    /// @dev Keeps a hash of the readings, by which a correction proves what it replaces.
    function _record(uint32 day, SlotReadings calldata given) private {
        uint8 slot = given.slot;
        uint256 tradesHash = Pairs.fingerprint(given.price, given.trades);
        require(tradesHash == _slotHash(day, slot), NotTheSettledTrades(slot));
        bytes32 readingsHash = keccak256(given.readings);
        bytes32 structHash = keccak256(
            abi.encode(
                READINGS_TYPEHASH, day, _days[day].termsHash, slot, readingsHash, given.relayer
            )
        );
        _requireFromUtility(structHash, given.relayer, given.signature);
        _slotHashes[day][slot] = Words.fold(tradesHash, uint256(readingsHash));
    }

    function _share(
        SlotReadings calldata given,
        Terms memory terms,
        uint256[] memory roll,
        uint256[] memory bills
    ) private {
        uint256[] memory positions = Trades.positions(given.trades, roll.length - 1);
        Sharing.Slot memory measured =
            Sharing.measure(given.slot, given.readings, positions, roll, _stakes[terms.day]);
        (uint256 price, uint256 wh) = Sharing.settle(measured, terms, given.price, bills);
        emit SlotMetered(
            terms.day, given.slot, measured.words, given.signature, given.relayer, uint32(price), wh
        );
    }

    function _bill(uint32 day, uint256[] memory bills) private {
        // A day's sums fit their fields; see `Types.sol`.
        unchecked {
            for (uint256 id = 1; id < bills.length; ++id) {
                uint256 bill = bills.get(id);
                if (bill == 0) continue;
                Stake storage stake = _stakes[day][id];
                (stake.owed, stake.sharingProceeds) =
                (stake.owed + int64(int256(bill) >> 64), stake.sharingProceeds + uint64(bill));
            }
        }
    }
}
