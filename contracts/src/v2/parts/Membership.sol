// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Connection, Consent, Fee} from "../Types.sol";
import {Calendar} from "../base/Calendar.sol";
import {Names} from "../libraries/Names.sol";

/// @notice Joining, changing a connection, and leaving. None of these reaches back in time.
contract Membership is Calendar {
    struct Registration {
        address participant;
        string name;
        Connection connection;
        Fee fee; // zero unless it sells for the first time
        Consent consent;
    }

    // A slot in which all of them trade and are capped still fits one transaction.
    uint256 private constant MOST_SEATED = 1200;
    // Tallies are arrays by number, and memory costs its size squared.
    uint256 private constant MOST_EVER = 10_000;
    uint256 private constant NOTICE = 30 days;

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
    event Suspended(uint16 indexed participant, bool suspended);

    error BadName();
    error NameTaken();
    error NameFixed();
    error LimitTooLow();
    error BadPhase();
    error WrongFee();
    error MarketFull();
    error AlreadyEnding();
    error StillAMember(uint256 participant);

    /// @notice Admits members, each of whom has signed for its connection and its fee.
    /// Registering again changes the connection from the first day not yet opened, and takes
    /// back any leaving or notice from that day.
    function register(Registration[] calldata registrations) external onlyOperator {
        for (uint256 i = 0; i < registrations.length; ++i) {
            _register(registrations[i]);
        }
    }

    /// @notice Ends the membership from the first day not yet opened. The account remains.
    function leaveMarket(address participant, Consent calldata consent) external {
        uint16 id = _participantOf(participant);
        _authorise(id, abi.encode(LEAVE_TYPEHASH, participant), consent);
        emit Left(id, _end(id, _lastDayEnds), consent);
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
            bool over = account.endsAt != 0 && block.timestamp >= account.endsAt;
            require(over, StillAMember(participants[i]));
            if (!account.seated) continue;
            account.seated = false;
            --_seated;
            emit SeatVacated(participants[i]);
        }
    }

    /// @notice Refuses a member's later offers that sell, and keeps its spare energy out of the
    /// sharing of days whose roll is not yet taken. Its live offers stand.
    function suspend(uint16 participant, bool suspended) external onlyOperator {
        require(_isParticipant(participant), UnknownAccount());
        _accounts[participant].suspended = suspended;
        emit Suspended(participant, suspended);
    }

    function _register(Registration calldata form) private {
        require(form.connection.limitWatts >= 4, LimitTooLow()); // 1 Wh in a slot
        require(form.connection.phase <= 3, BadPhase());
        bytes32 nameHash = keccak256(bytes(form.name));
        uint16 id = _idOf[form.participant];
        bool joins = !_isParticipant(id);
        if (joins) id = _enrol(form, nameHash);
        else _reconnect(id, form.connection, nameHash);

        Account storage account = _accounts[id];
        if (!account.seated) {
            require(_seated++ < MOST_SEATED, MarketFull());
            account.seated = true;
        }
        _agreeFee(account, form);
        _authorise(
            id,
            abi.encode(
                REGISTRATION_TYPEHASH, form.participant, nameHash, form.connection, form.fee
            ),
            form.consent
        );
        emit Registered(id, form, joins, joins ? account.joinedAt : _lastDayEnds);
    }

    function _enrol(Registration calldata form, bytes32 nameHash) private returns (uint16 id) {
        require(Names.isName(bytes(form.name)), BadName());
        require(_idOfName[nameHash] == 0, NameTaken());
        require(_participantCount < MOST_EVER, MarketFull());
        id = ++_participantCount;
        _idOfName[nameHash] = id;
        _accounts[id].name = form.name;
        _accounts[id].joinedAt = uint40(block.timestamp);
        _setKey(id, form.participant);
        _connect(id, 0, form.connection);
    }

    function _reconnect(uint16 id, Connection calldata connection, bytes32 nameHash) private {
        require(_idOfName[nameHash] == id, NameFixed());
        uint40 endsAt = _accounts[id].endsAt;
        // Days that opened without it stay so.
        if (endsAt != 0 && endsAt < _lastDayEnds) _connect(id, endsAt, Connection(0, 0, 0, false));
        _accounts[id].endsAt = 0;
        _connect(id, _lastDayEnds, connection);
    }

    function _agreeFee(Account storage account, Registration calldata form) private {
        if (!form.connection.sells || account.feeAgreed) {
            require(form.fee.amount == 0 && form.fee.shareBps == 0, WrongFee());
            return;
        }
        require(form.fee.amount <= _fee.amount && form.fee.shareBps == _fee.shareBps, WrongFee());
        account.feeAgreed = true;
        account.feeDue = form.fee.amount;
        account.feeShareBps = form.fee.shareBps;
    }

    function _end(uint16 id, uint40 endsAt) private returns (uint40) {
        Account storage account = _accounts[id];
        require(account.endsAt == 0 || endsAt < account.endsAt, AlreadyEnding());
        account.endsAt = endsAt;
        return endsAt;
    }
}
