// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Words} from "../../shared/Words.sol";
import {Stage} from "../../v1/Types.sol";
import {Delegate, Rejection} from "../Types.sol";
import {Calendar} from "../base/Calendar.sol";
import {Locks} from "../libraries/Locks.sol";
import {Rights} from "../libraries/Rights.sol";

/// @notice Takes signed offers until the gate, and locks the most that each could lose.
/// @dev Only the hash of a member's latest orders is stored.
contract Offers is Calendar {
    struct Offer {
        address participant; // the member's key, also where its delegate signs
        uint64 nonce; // rises within a day, from 1
        bytes orders; // packed as in `Locks`; empty to cancel
        bytes signature;
    }

    // Above this a nonce rises only by 1, so there is always a next one with which to cancel.
    uint256 private constant HIGHEST_LEAP = 2 ** 62;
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
        bytes signature,
        bool byDelegate
    );
    /// @param position The offer's place in its batch.
    event OfferRejected(uint32 indexed day, uint256 position, Rejection reason);

    error OfferRefused(Rejection reason);

    /// @notice Submits one offer, reverting with the reason if it is not accepted.
    function submitOffer(uint32 day, Offer calldata offer) external {
        Rejection reason = _submit(day, offer, _rulesBeforeGate(day));
        // slither-disable-next-line incorrect-equality
        require(reason == Rejection.None, OfferRefused(reason));
    }

    /// @notice Relays offers. A bad one is logged and the rest go on.
    function submitOffers(uint32 day, Offer[] calldata offers) external {
        Locks.Rules memory rules = _rulesBeforeGate(day);
        uint256 memoryMark = Words.mark();
        for (uint256 i = 0; i < offers.length; ++i) {
            Rejection reason = _submit(day, offers[i], rules);
            if (reason != Rejection.None) emit OfferRejected(day, i, reason);
            Words.forget(memoryMark);
        }
    }

    function _rulesBeforeGate(uint32 day) private returns (Locks.Rules memory) {
        require(_changing(day).stage != Stage.Unopened, WrongStage(Stage.Unopened));
        require(block.timestamp < _terms[day].gate, GateClosed());
        return Locks.rulesOf(_terms[day]);
    }

    function _submit(uint32 day, Offer calldata offer, Locks.Rules memory rules)
        private
        returns (Rejection)
    {
        uint16 id = _idOf[offer.participant];
        if (!_isParticipant(id)) return Rejection.NotRegistered;
        uint256 rights = _rightsOn(id, 0, rules.gate, rules.start);
        if (rights == 0) return Rejection.NotAMemberThatDay;

        (Rejection reason, uint256 lock, uint256 ordersHash) =
            Locks.check(offer.orders, rules, Rights.limitWh(rights), rights & Rights.MAY_SELL != 0);
        if (reason != Rejection.None) return reason;
        bool byDelegate;
        (reason, byDelegate) = _authority(day, id, offer, ordersHash, lock);
        if (reason != Rejection.None) return reason;

        _collect(id);
        // A debt has first claim on the funds that the replaced offer gives back.
        int80 debt = _tabs[id].debt;
        uint256 needed = lock != 0 && debt > 0 ? lock + uint80(debt) : lock;
        if (needed > _accounts[id].free + _stakes[day][id].locked) return Rejection.Unfunded;
        _accept(day, id, offer, uint64(lock), byDelegate);
        _collect(id);
        return Rejection.None;
    }

    /// @dev A member's own offer replaces its delegate's whatever their nonces, and from then on
    /// the delegate has no say in that day.
    function _authority(
        uint32 day,
        uint16 id,
        Offer calldata offer,
        uint256 ordersHash,
        uint256 lock
    ) private view returns (Rejection, bool byDelegate) {
        bytes32 structHash = keccak256(
            abi.encode(
                OFFER_TYPEHASH,
                offer.participant,
                day,
                _days[day].termsHash,
                offer.nonce,
                ordersHash
            )
        );
        Stake storage stake = _stakes[day][id];
        uint256 last = stake.nonce;
        byDelegate = !_isSignedBy(offer.participant, structHash, offer.signature);
        if (byDelegate) {
            Delegate memory delegate = _delegates[id];
            if (!_isSignedBy(delegate.key, structHash, offer.signature)) {
                return (Rejection.BadSignature, true);
            }
            if (day > delegate.lastDay || lock > delegate.dailyLock) {
                return (Rejection.BeyondDelegation, true);
            }
            if (last != 0 && !stake.byDelegate) return (Rejection.MemberHasSpoken, true);
        }
        // The next nonce always serves, so a member need not ask who made the live offer.
        if (offer.nonce == last + 1) return (Rejection.None, byDelegate);
        if (offer.nonce > HIGHEST_LEAP) return (Rejection.NonceTooHigh, byDelegate);
        if (stake.byDelegate && !byDelegate) last = 0;
        return (offer.nonce > last ? Rejection.None : Rejection.StaleNonce, byDelegate);
    }

    function _accept(uint32 day, uint16 id, Offer calldata offer, uint64 lock, bool byDelegate)
        private
    {
        Day storage state = _days[day];
        Stake storage stake = _stakes[day][id];
        _accounts[id].free = _accounts[id].free + stake.locked - lock;
        state.staked = state.staked + lock - stake.locked;
        // A participant counts once at most.
        unchecked {
            if (stake.orders != 0) --state.liveOffers;
            if (offer.orders.length != 0) ++state.liveOffers;
        }
        (stake.locked, stake.nonce) = (lock, offer.nonce);
        (stake.orders, stake.byDelegate) = (Locks.fingerprint(offer.orders), byDelegate);
        emit OfferAccepted(
            day, id, offer.nonce, ++state.arrivals, lock, offer.orders, offer.signature, byDelegate
        );
    }
}
