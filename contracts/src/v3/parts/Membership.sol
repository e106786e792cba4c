// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Connection, Consent, Fee} from "../Types.sol";
import {Calendar} from "../base/Calendar.sol";
import {Rights} from "../libraries/Rights.sol";
import {Text} from "../libraries/Text.sol";

/// @notice Joining, changing a connection, and leaving. None of these reaches back in time.
contract Membership is Calendar {
    struct Registration {
        address participant;
        string name;
        Connection connection;
        Fee fee; // zero unless it sells for the first time
        Consent consent;
    }

    // Tallies are arrays by number, and memory costs its size squared.
    uint256 private constant MOST_EVER = 10_000;
    uint256 private constant NOTICE = 30 days;
    uint256 private constant LONGEST_NAME = 64;

    bytes32 private constant REGISTRATION_TYPEHASH = keccak256(
        "Registration(address participant,string name,uint32 bus,uint8 phase,uint24 limitWatts,bool sells,uint96 feeNano,uint16 feeShareBps,uint64 nonce,uint40 expiry)"
    );
    bytes32 private constant LEAVE_TYPEHASH =
        keccak256("Leave(address participant,uint64 nonce,uint40 expiry)");

    /// @param joins Whether this is its first. That holds for days whose gate is after `time`,
    /// and a later one for days that start from `time` on.
    event Registered(
        uint16 indexed participant, Registration registration, bool joins, uint40 time
    );
    /// @param endsAt It is no member of a day that starts from then on.
    event Left(uint16 indexed participant, uint40 endsAt, Consent consent);
    event NoticeGiven(uint16 indexed participant, uint40 endsAt);
    event SeatVacated(uint16 indexed participant);
    /// @param time It holds for days that start from then on.
    event Suspended(uint16 indexed participant, bool suspended, uint40 time);

    error BadName();
    error NameTaken();
    error NameFixed();
    error BadPhase();
    error MarketFull();
    error AlreadyEnding();
    error StillAMember(uint256 participant);

    /// @notice Admits members, each of whom has signed for its connection and its fee.
    /// Registering again changes the connection from the first day that is neither open nor
    /// begun, and takes back any leaving or notice from that day.
    function register(Registration[] calldata registrations) external onlyOperator {
        for (uint256 i = 0; i < registrations.length; ++i) {
            _register(registrations[i]);
        }
    }

    /// @notice Ends the membership from the first day that is neither open nor begun. The account
    /// remains.
    function leaveMarket(address participant, Consent calldata consent) external {
        uint16 id = _participantOf(participant);
        _authorise(id, abi.encode(LEAVE_TYPEHASH, participant), consent);
        emit Left(id, _end(id, _nextChange()), consent);
    }

    function giveNotice(uint16 participant) external onlyOperator {
        require(_isParticipant(participant), UnknownAccount());
        uint256 endsAt = Math.max(block.timestamp + NOTICE, _lastDayEnds);
        emit NoticeGiven(participant, _end(participant, uint40(endsAt)));
    }

    /// @notice Frees the seats of those whose membership is over. It waits for that, so that no
    /// day has both a leaver and the newcomer who took its seat.
    function vacate(uint16[] calldata participants) external {
        for (uint256 i = 0; i < participants.length; ++i) {
            Account storage account = _accounts[participants[i]];
            uint40 endsAt = _tenures[participants[i]].endsAt;
            require(endsAt != 0 && block.timestamp >= endsAt, StillAMember(participants[i]));
            if (!account.seated) continue;
            account.seated = false;
            --_seated;
            emit SeatVacated(participants[i]);
        }
    }

    /// @notice Refuses a member's later offers that sell, and keeps its spare energy out of the
    /// sharing of days that start after this. Its live offers stand.
    function suspend(uint16 participant, bool suspended) external onlyOperator {
        require(_isParticipant(participant), UnknownAccount());
        uint40 time = uint40(block.timestamp + 1);
        _suspend(participant, time, suspended);
        emit Suspended(participant, suspended, time);
    }

    function _register(Registration calldata form) private {
        require(form.connection.limitWatts >= Rights.LEAST_WATTS, LimitTooLow());
        require(form.connection.phase <= 3, BadPhase());
        bytes32 nameHash = keccak256(bytes(form.name));
        uint16 id = _idOf[form.participant];
        bool joins = !_isParticipant(id);
        if (joins) id = _enrol(form, nameHash);
        else _reconnect(id, form.connection, nameHash);

        Account storage account = _accounts[id];
        if (!account.seated) {
            require(_seated++ < SEATS, MarketFull());
            account.seated = true;
        }
        _agreeFirstFee(id, form.connection.sells, form.fee);
        _authorise(
            id,
            abi.encode(
                REGISTRATION_TYPEHASH, form.participant, nameHash, form.connection, form.fee
            ),
            form.consent
        );
        emit Registered(id, form, joins, joins ? _tenures[id].joinedAt : _nextChange());
    }

    function _enrol(Registration calldata form, bytes32 nameHash) private returns (uint16 id) {
        require(Text.isValid(bytes(form.name), LONGEST_NAME), BadName());
        require(_idOfName[nameHash] == 0, NameTaken());
        require(_participantCount < MOST_EVER, MarketFull());
        id = ++_participantCount;
        _idOfName[nameHash] = id;
        _accounts[id].name = form.name;
        _tenures[id].joinedAt = uint40(block.timestamp);
        _tabs[id].opened = true;
        _setKey(id, form.participant);
        _connect(id, 0, form.connection);
    }

    function _reconnect(uint16 id, Connection calldata connection, bytes32 nameHash) private {
        require(_idOfName[nameHash] == id, NameFixed());
        (uint40 endsAt, uint40 since) = (_tenures[id].endsAt, _nextChange());
        // The days between stay without it.
        if (endsAt != 0 && endsAt < since) _connect(id, endsAt, Connection(0, 0, 0, false));
        _tenures[id].endsAt = 0;
        _connect(id, since, connection);
    }

    function _end(uint16 id, uint40 endsAt) private returns (uint40) {
        Tenure storage tenure = _tenures[id];
        require(tenure.endsAt == 0 || endsAt < tenure.endsAt, AlreadyEnding());
        tenure.endsAt = endsAt;
        return endsAt;
    }

    /// @notice The earliest start of a day that a change can still reach.
    /// @dev It spares days that are open, or a seller could leave and never be read, and days that
    /// have begun, which may yet be opened late. It never falls.
    function _nextChange() private view returns (uint40) {
        return uint40(Math.max(block.timestamp + 1, _lastDayEnds));
    }
}
