// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Days} from "./Days.sol";
import {Rejection, Stage} from "./Types.sol";
import {Orders} from "./libraries/Orders.sol";
import {Words} from "../shared/Words.sol";

/// @notice Takes signed offers until the gate, and locks the most that each could cost.
/// @dev Only the hash of a participant's latest orders is stored. Replacing an offer therefore
/// adds nothing to the cost of settling, and needs no bound.
abstract contract Offers is Days {
    struct Offer {
        address participant;
        uint64 nonce; // rises within a day, from 1
        bytes orders; // packed as in `Orders`; empty to cancel
        bytes signature;
    }

    bytes32 private constant OFFER_TYPEHASH = keccak256(
        "Offer(address participant,uint32 day,bytes32 terms,uint64 nonce,Order[] orders)"
        "Order(uint8 slot,string time,string side,uint32 wattHours,bool atTheOpen,uint32 limitMicroPerKwh)"
    );

    event OfferAccepted(
        uint32 indexed day,
        uint16 indexed participant,
        uint64 nonce,
        uint32 arrival,
        uint256 locked,
        bytes orders,
        bytes signature
    );
    /// @param position The offer's place in its batch.
    event OfferRejected(uint32 indexed day, uint256 position, Rejection reason);

    error OfferRefused(Rejection reason);

    /// @notice Submits one offer, reverting with the reason if it is not accepted.
    function submitOffer(uint32 day, Offer calldata offer) external {
        Rejection reason = _submit(day, offer, _rulesBeforeGate(day));
        require(reason == Rejection.None, OfferRefused(reason));
    }

    /// @notice Relays offers in order of arrival. A bad one is logged and the rest go on.
    function submitOffers(uint32 day, Offer[] calldata offers) external {
        Orders.Rules memory rules = _rulesBeforeGate(day);
        uint256 memoryMark = Words.mark();
        for (uint256 i = 0; i < offers.length; ++i) {
            Rejection reason = _submit(day, offers[i], rules);
            if (reason != Rejection.None) emit OfferRejected(day, i, reason);
            Words.forget(memoryMark);
        }
    }

    function _rulesBeforeGate(uint32 day) private view returns (Orders.Rules memory) {
        require(_days[day].stage != Stage.Unopened, WrongStage(Stage.Unopened));
        require(block.timestamp < _terms[day].gate, GateClosed());
        return Orders.rulesOf(_terms[day]);
    }

    function _submit(uint32 day, Offer calldata offer, Orders.Rules memory rules)
        private
        returns (Rejection)
    {
        uint16 id = idOf[offer.participant];
        if (!_isParticipant(id)) return Rejection.NotRegistered;
        if (offer.nonce <= _stakes[day][id].nonce) return Rejection.StaleNonce;

        Account storage account = _accounts[id];
        bool maySell =
            account.sells && !account.suspended && !(account.feeFromDeposit && account.feeDue != 0);
        (Rejection reason, uint256 lock) =
            Orders.check(offer.orders, rules, account.limitWatts / 4, maySell);
        if (reason != Rejection.None) return reason;

        bytes32 structHash = keccak256(
            abi.encode(
                OFFER_TYPEHASH,
                offer.participant,
                day,
                _days[day].termsHash,
                offer.nonce,
                Orders.hash(offer.orders, rules.timeHashes)
            )
        );
        if (!_isSignedBy(offer.participant, structHash, offer.signature)) {
            return Rejection.BadSignature;
        }

        _collect(id);
        // A debt has first claim on the funds that the replaced offer gives back.
        uint256 needed = lock != 0 && account.debt > 0 ? lock + uint88(account.debt) : lock;
        if (needed > account.free + _stakes[day][id].locked) return Rejection.Unfunded;
        _accept(day, id, offer, uint80(lock));
        _collect(id);
        return Rejection.None;
    }

    function _accept(uint32 day, uint16 id, Offer calldata offer, uint80 lock) private {
        Day storage state = _days[day];
        Stake storage stake = _stakes[day][id];
        _accounts[id].free = _accounts[id].free + stake.locked - lock;
        // A participant counts once at most.
        unchecked {
            if (stake.ordersHash != 0) --state.liveOffers;
            if (offer.orders.length != 0) ++state.liveOffers;
        }
        stake.locked = lock;
        stake.nonce = offer.nonce;
        stake.arrival = ++state.arrivals;
        stake.ordersHash = _ordersHash(offer.orders);
        emit OfferAccepted(day, id, offer.nonce, stake.arrival, lock, offer.orders, offer.signature);
    }

    function _ordersHash(bytes calldata orders) internal pure returns (bytes32) {
        return orders.length == 0 ? bytes32(0) : keccak256(orders);
    }
}
