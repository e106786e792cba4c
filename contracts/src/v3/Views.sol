// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {MAX_SLOTS, Stage} from "../v1/Types.sol";
import {Connection, Delegate, Fee, Terms} from "./Types.sol";
import {Calendar} from "./base/Calendar.sol";
import {Rights} from "./libraries/Rights.sol";

/// @notice All that the market tells of itself.
/// @dev `standings`, `dayOf` and `stakeOf` answer in the shapes that wallets know from v2, so they
/// have fields that are always 0.
abstract contract Views is Calendar {
    struct AccountView {
        uint88 free;
        int80 debt; // to the utility; negative where the utility owes a credit
        uint40 joinedAt; // a member of the days whose gate is after this
        uint40 endsAt; // and that start before this, unless it is 0
        bool suspended; // from selling, on days to come
        address key;
        uint64 nonce;
        uint96 feeDue;
        uint16 feeShareBps;
        bool feeAgreed;
        bool seated;
        string name;
    }

    /// @notice An account with all that belongs to it.
    struct Standing {
        AccountView account;
        Connection connection; // the last registered, which may not hold yet
        Delegate delegate;
        Recovery recovery;
        uint256 locked;
        uint256 held;
        int256 unbilled; // 0
    }

    struct Totals {
        uint80 gain;
        Fee fee;
        uint80 feePaid;
        uint128 payments;
        uint72 paymentsReversed;
        uint72 credits;
        uint72 creditsTakenBack;
        bool keyHeld;
    }

    struct DayView {
        Stage stage; // `Closed` once no money is staked, and each slot is posted or overdue
        bool voided;
        uint16 liveOffers;
        uint32 arrivals;
        uint16 cursor;
        uint16 participants; // the highest number that may take part
        uint8 slotsRead; // how many are posted
        uint128 unsettledSlots;
        uint64 settingsAt;
        uint64 openedAt;
        uint64 closedAt; // the block of a closed day's latest event, which a restatement moves
        bytes32 termsHash;
    }

    /// @notice As in `Day`.
    struct Postings {
        uint64 standingCharge;
        uint16 edition;
        uint32 revision;
        uint128 postedSlots;
        uint128 tradedSlots;
        uint128 awaitedSlots;
        uint88 staked;
        uint64 changedAt;
    }

    struct StakeView {
        uint64 locked;
        uint64 held;
        uint64 atRisk;
        uint64 nonce;
        bytes31 ordersHash; // 0 where there is no live offer
        bool byDelegate;
        int64 owed; // 0
        uint64 sharingProceeds; // 0
        uint32 revision; // 0
        uint24 limitWh; // 0 for no member
        bool maySell;
    }

    function token() external view returns (IERC20Metadata) {
        return _token;
    }

    /// @notice The block that holds the deployment, where the market's events begin.
    function createdAt() external view returns (uint256) {
        return _createdAt;
    }

    /// @notice How far from 0 a retail or feed-in rate may be. Readings charge those without the
    /// member signing that day's terms, so it is fixed for the market's life.
    function retailCeiling() external view returns (uint32) {
        return _retailCeiling;
    }

    function settingsAt() external view returns (uint64) {
        return _settingsAt;
    }

    /// @notice The most that a member who starts to sell from now on may be asked to sign for.
    function feeTerms() external view returns (Fee memory) {
        return _fee;
    }

    /// @notice The latest day opened, or 0.
    function lastDay() external view returns (uint32) {
        return _lastDay;
    }

    /// @notice How many have ever joined.
    function participantCount() external view returns (uint16) {
        return _participantCount;
    }

    /// @notice How many count towards the most members at a time.
    function seatsTaken() external view returns (uint16) {
        return _seated;
    }

    function idOf(address key) external view returns (uint16) {
        return _idOf[key];
    }

    /// @notice All deposits less all withdrawals.
    function totalFunds() external view returns (uint256) {
        return _totalFunds;
    }

    /// @notice Credits that the utility has yet to pay. It cannot withdraw them.
    function creditsOwed() external view returns (uint256) {
        return _creditsOwed;
    }

    function isReferenceUsed(uint16 payer, bytes32 paymentReference) external view returns (bool) {
        return _usedReferences[keccak256(abi.encode(payer, paymentReference))];
    }

    function isAdjustmentUsed(bytes32 adjustmentReference) external view returns (bool) {
        return _usedAdjustments[adjustmentReference];
    }

    function dayOf(uint32 day) external view returns (DayView memory state, Terms memory terms) {
        Day storage kept = _days[day];
        terms = _terms[day];
        (state.stage, state.voided, state.cursor) = (_stageOf(day), kept.voided, kept.cursor);
        (state.liveOffers, state.arrivals) = (kept.liveOffers, kept.arrivals);
        (state.participants, state.unsettledSlots) = (kept.participants, kept.unsettledSlots);
        (state.settingsAt, state.openedAt) = (kept.settingsAt, kept.openedAt);
        state.termsHash = kept.termsHash;
        if (state.stage != Stage.Metering) return (state, terms);

        state.participants = _participantCount;
        unchecked {
            for (uint256 slots = kept.postedSlots; slots != 0; slots &= slots - 1) {
                ++state.slotsRead;
            }
        }
        bool read = state.slotsRead == terms.slotCount || block.timestamp > terms.readBy;
        if (read && kept.staked == 0) {
            (state.stage, state.closedAt) = (Stage.Closed, kept.changedAt);
        }
    }

    function postingsOf(uint32 day) external view returns (Postings memory) {
        Day storage state = _days[day];
        return Postings(
            state.standingCharge,
            state.edition,
            state.revision,
            state.postedSlots,
            state.tradedSlots,
            state.awaitedSlots,
            state.staked,
            state.changedAt
        );
    }

    /// @notice The block with the day's last `SlotHashesKept`, or 0 while every hash is 0.
    function slotHashesAt(uint32 day) external view returns (uint64) {
        return _days[day].keptAt;
    }

    function stakeOf(uint32 day, uint16 participant)
        external
        view
        returns (StakeView memory shown)
    {
        Stake storage stake = _stakes[day][participant];
        (shown.locked, shown.held, shown.atRisk) = (stake.locked, stake.held, stake.atRisk);
        (shown.nonce, shown.byDelegate) = (stake.nonce, stake.byDelegate);
        if (stake.orders >> MAX_SLOTS != 0) shown.ordersHash = bytes31(stake.orders);
        uint256 rights = _rightsOf(participant, day);
        (shown.limitWh, shown.maySell) = (Rights.limitWh(rights), rights & Rights.MAY_SELL != 0);
    }

    /// @notice What `release` would now free for each of the participants from `first` on.
    function releasable(uint32 day, uint256 first, uint256 count)
        external
        view
        returns (uint256[] memory amounts)
    {
        amounts = new uint256[](count);
        if (_stageOf(day) != Stage.Metering) return amounts;
        for (uint256 i = 0; i < count; ++i) {
            (uint256 lock, uint256 proceeds) = _releasable(day, first + i);
            amounts[i] = lock + proceeds;
        }
    }

    /// @notice The days that have an auction to come, or money locked or held, in order.
    function activeDays() public view returns (uint32[] memory active) {
        active = new uint32[](_dayCount - _inactiveDays);
        uint256 count = 0;
        for (uint256 i = _inactiveDays; i < _dayCount; ++i) {
            if (_isActive(_openedDays[i])) active[count++] = _openedDays[i];
        }
        assembly ("memory-safe") {
            mstore(active, count)
        }
    }

    /// @notice The accounts `first` to `first + count - 1`. The oracle, the utility and the
    /// operator are 65,533 to 65,535.
    function standings(uint256 first, uint256 count) external view returns (Standing[] memory all) {
        uint32[] memory active = activeDays();
        all = new Standing[](count);
        for (uint256 i = 0; i < count; ++i) {
            (Standing memory standing, uint256 id) = (all[i], first + i);
            _show(id, standing.account);
            standing.connection = _connectionAt(id, LATEST);
            standing.delegate = _delegates[id];
            standing.recovery = _recoveries[id];
            for (uint256 j = 0; j < active.length; ++j) {
                Stake storage stake = _stakes[active[j]][id];
                standing.locked += stake.locked;
                standing.held += stake.held;
            }
        }
    }

    /// @notice The accounts' gains, fees, payments and adjustments so far.
    function totalsOf(uint256 first, uint256 count) external view returns (Totals[] memory all) {
        all = new Totals[](count);
        for (uint256 i = 0; i < count; ++i) {
            (Tab storage tab, Bounds storage bounds) = (_tabs[first + i], _bounds[first + i]);
            all[i] = Totals(
                tab.gain,
                Fee(tab.fee, tab.shareBps),
                uint80(_feePaid(tab)),
                _accounts[first + i].payments,
                bounds.paymentsReversed,
                bounds.credits,
                bounds.creditsTakenBack,
                _accounts[first + i].keyHeld
            );
        }
    }

    /// @notice The `Rights` under which an opened day's readings would be posted now.
    function rollOn(uint32 day, uint256 first, uint256 count)
        external
        view
        returns (uint256[] memory all)
    {
        all = new uint256[](count);
        for (uint256 i = 0; i < count; ++i) {
            all[i] = _rightsOf(first + i, day);
        }
    }

    /// @notice The connections that hold on an opened day, with all that was reached back for. One
    /// who is no member has zeros.
    function connectionsOn(uint32 day, uint256 first, uint256 count)
        external
        view
        returns (Connection[] memory all)
    {
        all = new Connection[](count);
        for (uint256 i = 0; i < count; ++i) {
            uint256 id = first + i;
            uint256 rights = _rightsOf(id, day);
            if (rights == 0) continue;
            Connection memory connection = _connectionAt(id, _terms[day].start);
            // A day between two memberships has no bus of its own.
            if (connection.limitWatts == 0) connection = _connectionAt(id, LATEST);
            uint24 limitWh = Rights.limitWh(rights);
            if (connection.limitWatts / 4 != limitWh) connection.limitWatts = 4 * limitWh;
            connection.sells = rights & Rights.SELLS != 0;
            all[i] = connection;
        }
    }

    function _rightsOf(uint256 id, uint32 day) private view returns (uint256) {
        return _rightsOn(id, day, _terms[day].gate, _terms[day].start);
    }

    function _show(uint256 id, AccountView memory shown) private view {
        (Account storage account, Tab storage tab) = (_accounts[id], _tabs[id]);
        (shown.key, shown.nonce, shown.name) = (account.key, account.nonce, account.name);
        (shown.free, shown.debt, shown.seated) = (account.free, tab.debt, account.seated);
        (shown.joinedAt, shown.endsAt) = (_tenures[id].joinedAt, _tenures[id].endsAt);
        shown.suspended = _isSuspended(id, LATEST);
        (shown.feeAgreed, shown.feeShareBps) = (account.feeAgreed, tab.shareBps);
        shown.feeDue = uint96(tab.fee - _feePaid(tab));
    }
}
