// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {DayTerms} from "../../v1/libraries/DayTerms.sol";
import {Consent, Fee} from "../Types.sol";
import {Calendar} from "../base/Calendar.sol";
import {Rights} from "../libraries/Rights.sol";
import {Text} from "../libraries/Text.sol";

/// @notice Mends mistakes in a membership or an account. Each needs the operator, with the
/// member's signature to reach back and the utility's to adjust.
contract Corrections is Calendar {
    struct Reach {
        address participant;
        uint32 firstDay;
        uint32 lastDay;
        uint24 limitWatts; // 0, as the days are, where only the fee changes
        bool sells;
        Fee fee; // as agreed from now on; zero for one who has never been able to sell
        Consent consent;
    }

    enum AdjustmentKind {
        WriteOff,
        Goodwill,
        PaymentReversed,
        CreditTakenBack
    }

    struct Adjustment {
        uint16 account;
        AdjustmentKind kind;
        uint88 amount;
        bytes32 adjustmentReference; // works once; 0 for none
        string reason;
    }

    // A day whose gate has passed starts within two days, and its date may be the next in UTC.
    uint256 private constant DAYS_PAST_THEIR_GATE = 3 days;
    uint256 private constant LONGEST_REASON = 200;
    uint256 private constant MOST_ADJUSTED = type(uint72).max;
    bytes32 private constant REACH_TYPEHASH = keccak256(
        "ReachBack(address participant,uint32 firstDay,uint32 lastDay,uint24 limitWatts,bool sells,uint96 feeNano,uint16 feeShareBps,uint64 nonce,uint40 expiry)"
    );
    bytes32 private constant ADJUSTMENT_TYPEHASH = keccak256(
        "Adjustment(uint16 account,uint8 kind,uint88 amountNano,bytes32 adjustmentReference,string reason,uint64 nonce,uint40 expiry)"
    );

    /// @param feeReturned What it had paid beyond its new fee, by which its debt falls.
    event ReachedBack(uint16 indexed participant, Reach reach, uint256 feeReturned);
    /// @param consent The utility's.
    event Adjusted(uint16 indexed account, Adjustment adjustment, Consent consent);

    error BadDays();
    error BadReason();
    error BeyondBound(uint256 most);

    /// @notice Widens what members may be read for on days that registering can no longer reach,
    /// or lowers their fees. Slots already posted change only as they are restated.
    function reachBack(Reach[] calldata reaches) external onlyOperator {
        for (uint256 i = 0; i < reaches.length; ++i) {
            _reachBack(reaches[i]);
        }
    }

    /// @notice Moves a debt to the utility, as a reading does.
    /// @param consent The utility's.
    function adjust(Adjustment calldata adjustment, Consent calldata consent)
        external
        onlyOperator
    {
        (uint16 id, bytes32 once) = (adjustment.account, adjustment.adjustmentReference);
        bool reversal = adjustment.kind == AdjustmentKind.PaymentReversed;
        require(_isParticipant(id) || (id == UTILITY && reversal), UnknownAccount());
        require(Text.isValid(bytes(adjustment.reason), LONGEST_REASON), BadReason());
        bytes32 reasonHash = keccak256(bytes(adjustment.reason));
        _authorise(
            UTILITY,
            abi.encode(
                ADJUSTMENT_TYPEHASH, id, adjustment.kind, adjustment.amount, once, reasonHash
            ),
            consent
        );
        if (once != 0) {
            require(!_usedAdjustments[once], ReferenceUsed(once));
            _usedAdjustments[once] = true;
        }
        _adjust(id, adjustment.kind, adjustment.amount);
        emit Adjusted(id, adjustment, consent);
    }

    function _adjust(uint16 id, AdjustmentKind kind, uint88 amount) internal {
        Bounds storage bounds = _bounds[id];
        int256 change = int256(uint256(amount));
        if (kind == AdjustmentKind.PaymentReversed) {
            uint256 most = Math.min(_accounts[id].payments, MOST_ADJUSTED);
            bounds.paymentsReversed = _within(bounds.paymentsReversed, amount, most);
            // The tokens were the operator's. Its credit is the sum for every account, so it alone
            // could outgrow its word.
            Tab storage operator = _tabs[OPERATOR];
            // slither-disable-next-line unused-return
            SafeCast.toInt80(operator.debt - change);
            _addDebt(operator, -change);
            if (id == UTILITY) return;
        } else if (kind == AdjustmentKind.CreditTakenBack) {
            bounds.creditsTakenBack = _within(bounds.creditsTakenBack, amount, bounds.credits);
        } else {
            bounds.credits = _within(bounds.credits, amount, MOST_ADJUSTED);
            change = -change;
        }
        _addDebt(_tabs[id], change);
    }

    function _reachBack(Reach calldata reach) private {
        uint16 id = _participantOf(reach.participant);
        _authorise(
            id,
            abi.encode(
                REACH_TYPEHASH,
                reach.participant,
                reach.firstDay,
                reach.lastDay,
                reach.limitWatts,
                reach.sells,
                reach.fee
            ),
            reach.consent
        );
        bool feeAlone = (reach.firstDay | reach.lastDay | reach.limitWatts) == 0 && !reach.sells;
        if (!feeAlone) _widen(id, _spanOf(reach));
        uint256 feeReturned = 0;
        if (_accounts[id].feeAgreed) feeReturned = _lowerFee(_tabs[id], reach.fee);
        else _agreeFirstFee(id, reach.sells, reach.fee);
        emit ReachedBack(id, reach, feeReturned);
    }

    function _spanOf(Reach calldata reach) private view returns (Span memory) {
        require(reach.limitWatts >= Rights.LEAST_WATTS, LimitTooLow());
        uint256 earliest = DayTerms._dateAt(Math.saturatingSub(block.timestamp, YEAR));
        // Later days are for registering, which takes a seat and which leaving can end.
        uint256 latest =
            Math.max(_lastDay, DayTerms._dateAt(block.timestamp + DAYS_PAST_THEIR_GATE));
        require(earliest <= reach.firstDay && reach.firstDay <= reach.lastDay, BadDays());
        require(reach.lastDay <= latest, BadDays());
        return Span(reach.firstDay, reach.lastDay, Rights.pack(reach.limitWatts, reach.sells));
    }

    function _lowerFee(Tab storage tab, Fee calldata fee) private returns (uint256 returned) {
        require(fee.amount <= tab.fee && fee.shareBps == tab.shareBps, WrongFee());
        uint256 paid = _feePaid(tab);
        tab.fee = uint72(fee.amount);
        returned = paid - _feePaid(tab);
        _addDebt(tab, -int256(returned));
    }

    /// @return The new total.
    function _within(uint72 total, uint256 amount, uint256 most) private pure returns (uint72) {
        require(amount != 0 && amount <= most - total, BeyondBound(most - total));
        return uint72(total + amount);
    }
}
