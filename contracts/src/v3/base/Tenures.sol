// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Connection} from "../Types.sol";
import {Rights} from "../libraries/Rights.sol";
import {Balances} from "./Balances.sol";

/// @notice On which days each participant is a member, and what it may do on them.
/// @dev Readings ask this of every member in one transaction. So the latest connection and the
/// reach back that ends last share one word, which is all that most days need.
abstract contract Tenures is Balances {
    struct Tenure {
        uint40 joinedAt; // a member of the days whose gate is after this
        uint40 endsAt; // and that start before this, unless it is 0
        uint40 since; // the latest connection's
        uint24 rights;
        uint32 firstDay; // of the reach that ends last
        uint32 lastDay;
        uint24 reachedRights;
        uint16 earlierReaches;
        bool everSuspended;
    }

    /// @notice A connection, which holds for days that start from `since` on.
    struct Link {
        uint40 since;
        uint32 bus;
        uint8 phase;
        uint24 limitWatts;
        bool sells;
    }

    struct Span {
        uint32 firstDay;
        uint32 lastDay;
        uint24 rights;
    }

    struct EarlierReach {
        uint32 firstDay;
        uint32 lastDay;
        uint24 rights;
        uint32 horizon; // the last day of this reach or any before it, where a search can stop
    }

    uint40 internal constant LATEST = type(uint40).max;

    // slither-disable-start uninitialized-state,unused-state,constable-states,immutable-states
    mapping(uint256 id => Tenure) internal _tenures;
    mapping(uint256 id => mapping(uint256 replacedAt => Link)) private _links;
    mapping(uint256 id => mapping(uint256 from1 => EarlierReach)) private _earlierReaches;
    /// @dev When each suspension began and ended, in turn. OpenZeppelin's checkpoints have assembly
    /// that is not marked memory-safe, for which solc would optimise all the readings' code less.
    mapping(uint256 id => uint40[]) private _suspensions;
    // slither-disable-end uninitialized-state,unused-state,constable-states,immutable-states

    error LimitTooLow();

    /// @param since No earlier than the last one's.
    function _connect(uint256 id, uint40 since, Connection memory given) internal {
        Tenure storage tenure = _tenures[id];
        if (since != tenure.since) _links[id][since] = _links[id][LATEST];
        _links[id][LATEST] = Link(since, given.bus, given.phase, given.limitWatts, given.sells);
        (tenure.since, tenure.rights) = (since, Rights.pack(given.limitWatts, given.sells));
    }

    function _widen(uint256 id, Span memory added) internal {
        Tenure storage tenure = _tenures[id];
        Span memory latest = Span(tenure.firstDay, tenure.lastDay, tenure.reachedRights);
        if (_covers(latest, added)) return;
        if (added.lastDay < latest.lastDay) return _keepEarlier(id, added);
        if (latest.rights != 0 && !_covers(added, latest)) _keepEarlier(id, latest);
        (tenure.firstDay, tenure.lastDay) = (added.firstDay, added.lastDay);
        tenure.reachedRights = added.rights;
    }

    function _suspend(uint256 id, uint40 since, bool suspended) internal {
        if (suspended == _isSuspended(id, LATEST)) return;
        _tenures[id].everSuspended = true;
        _suspensions[id].push(since);
    }

    /// @dev By halves, so that the operator cannot make a member dear to read.
    function _isSuspended(uint256 id, uint40 start) internal view returns (bool) {
        uint40[] storage changes = _suspensions[id];
        (uint256 low, uint256 high) = (0, changes.length);
        while (low < high) {
            uint256 middle = (low + high) / 2;
            if (changes[middle] > start) high = middle;
            else low = middle + 1;
        }
        return low % 2 == 1;
    }

    /// @notice The connection last registered for a day that starts then.
    function _connectionAt(uint256 id, uint40 start) internal view returns (Connection memory) {
        Link storage link = _linkAt(id, LATEST, start);
        return Connection(link.bus, link.phase, link.limitWatts, link.sells);
    }

    /// @notice A member's `Rights` on a day, or 0.
    /// @param day 0 leaves out what was reached back for. That takes no seat, so it must let
    /// nobody into an auction.
    function _rightsOn(uint256 id, uint32 day, uint40 gate, uint40 start)
        internal
        view
        returns (uint256 rights)
    {
        Tenure storage tenure = _tenures[id];
        if (tenure.joinedAt < gate && (tenure.endsAt == 0 || start < tenure.endsAt)) {
            rights = tenure.rights;
            if (start < tenure.since) {
                Link storage link = _linkAt(id, tenure.since, start);
                rights = Rights.pack(link.limitWatts, link.sells);
            }
        }
        if (day <= tenure.lastDay && day != 0) rights = _withReaches(id, day, rights);
        if (rights & Rights.MAY_SELL != 0 && tenure.everSuspended && _isSuspended(id, start)) {
            rights ^= Rights.MAY_SELL;
        }
    }

    /// @param day No later than the last that was reached back for.
    function _withReaches(uint256 id, uint32 day, uint256 rights) private view returns (uint256) {
        Tenure storage tenure = _tenures[id];
        if (tenure.firstDay <= day) rights = Rights.wider(rights, tenure.reachedRights);
        for (uint256 i = tenure.earlierReaches; i != 0; --i) {
            EarlierReach storage reach = _earlierReaches[id][i];
            if (reach.horizon < day) break;
            if (reach.firstDay <= day && day <= reach.lastDay) {
                rights = Rights.wider(rights, reach.rights);
            }
        }
        return rights;
    }

    function _keepEarlier(uint256 id, Span memory span) private {
        mapping(uint256 => EarlierReach) storage reaches = _earlierReaches[id];
        uint256 count = ++_tenures[id].earlierReaches;
        uint32 horizon = uint32(Math.max(span.lastDay, reaches[count - 1].horizon));
        reaches[count] = EarlierReach(span.firstDay, span.lastDay, span.rights, horizon);
    }

    function _linkAt(uint256 id, uint40 replacedAt, uint40 start)
        private
        view
        returns (Link storage link)
    {
        link = _links[id][replacedAt];
        while (link.since > start) link = _links[id][link.since];
    }

    function _covers(Span memory outer, Span memory inner) private pure returns (bool) {
        return outer.firstDay <= inner.firstDay && inner.lastDay <= outer.lastDay
            && Rights.wider(outer.rights, inner.rights) == outer.rights;
    }
}
