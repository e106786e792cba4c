// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Words} from "../../shared/Words.sol";
import {MAX_SLOTS, Stage} from "../../v1/Types.sol";
import {Terms} from "../Types.sol";
import {Calendar} from "../base/Calendar.sol";
import {Packed} from "../libraries/Packed.sol";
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
        bytes deviations,
        bytes signature,
        address relayer,
        uint32 price,
        uint256 wh
    );

    error NotTheNextSlot(uint256 slot);
    error NotTheSettledTrades(uint256 slot);

    /// @notice Takes the readings of the day's next slots, in order.
    /// @param hashes As last kept; see `Kept`.
    function submitReadings(
        uint32 day,
        SlotReadings[] calldata slots,
        uint256[MAX_SLOTS] memory hashes
    ) external {
        Day storage state = _at(day, Stage.Metering);
        Terms memory terms = _terms[day];
        require(block.timestamp <= terms.readBy, DeadlinePassed());
        _requireKept(day, hashes);

        uint256[] memory roll = new uint256[](state.participants + 1);
        uint256[] memory bills = new uint256[](roll.length);
        uint256 memoryMark = Words.mark();
        for (uint256 i = 0; i < slots.length; ++i) {
            SlotReadings calldata given = slots[i];
            uint8 slot = given.slot;
            require(slot == state.slotsRead + i && slot < terms.slotCount, NotTheNextSlot(slot));
            hashes[slot] = _record(day, state, given, _slotHash(state, hashes, slot));
            _share(given, terms, roll, bills);
            Words.forget(memoryMark);
        }
        state.slotsRead += uint8(slots.length);
        _keep(day, hashes);
        _bill(day, bills);
        if (state.slotsRead == terms.slotCount) _enter(day, Stage.Paying);
    }

    /// @return The slot's hash from now on, by which a correction proves what it replaces.
    function _record(uint32 day, Day storage state, SlotReadings calldata given, uint256 tradesHash)
        private
        view
        returns (uint256)
    {
        uint8 slot = given.slot;
        require(
            Pairs.fingerprint(given.price, given.trades) == tradesHash, NotTheSettledTrades(slot)
        );
        bytes32 readingsHash = keccak256(given.readings);
        bytes32 structHash = keccak256(
            abi.encode(READINGS_TYPEHASH, day, state.termsHash, slot, readingsHash, given.relayer)
        );
        _requireFromUtility(structHash, given.relayer, given.signature);
        return Words.fold(tradesHash, uint256(readingsHash));
    }

    function _share(
        SlotReadings calldata given,
        Terms memory terms,
        uint256[] memory roll,
        uint256[] memory bills
    ) private {
        uint256 auctionPrice = given.trades.length == 0 ? Sharing.NO_TRADES : given.price;
        uint256[] memory positions = Pairs.positions(given.trades, roll.length - 1);
        Sharing.Slot memory measured =
            Sharing.measure(given.slot, given.readings, positions, roll, _stakes[terms.day]);
        (uint256 price, uint256 wh) = Sharing.settle(measured, terms, auctionPrice, bills);
        emit SlotMetered(
            terms.day,
            given.slot,
            Packed.inPlace(measured.words),
            given.signature,
            given.relayer,
            uint32(price),
            wh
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
