// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Stage, WHOLE_BPS} from "../../v1/Types.sol";
import {Fee, Terms} from "../Types.sol";
import {Calendar} from "../base/Calendar.sol";
import {Rates} from "../libraries/Rates.sol";

/// @notice The operator's settings, and the days that open under them.
contract Opening is Calendar {
    // Leaving waits for the days that are open, so the operator may not open many.
    uint256 private constant HORIZON = 31 days;

    event SettingsPublished(string settings, Fee fee);
    event DayOpened(uint32 indexed day, bytes32 termsHash, Terms terms);

    error BadFeeTerms();
    error DayOutOfOrder();
    error TooFarAhead();

    /// @notice Publishes the rules for days not yet open and sellers not yet registered.
    /// @param settings What the contract cannot check but an auditor can: the wheeling method,
    /// the grid limits and the calendar.
    function publishSettings(string calldata settings, Fee calldata fee) external onlyOperator {
        require(fee.shareBps <= WHOLE_BPS, BadFeeTerms());
        _fee = fee;
        _settingsHash = keccak256(bytes(settings));
        _settingsAt = uint64(block.number);
        emit SettingsPublished(settings, fee);
    }

    function openDay(Terms memory terms) external onlyOperator {
        require(block.timestamp < terms.gate, GateClosed());
        require(terms.gate <= block.timestamp + HORIZON, TooFarAhead());
        uint256 end = Rates.validate(terms, _retailCeiling);
        // Days never overlap, so no reading can be charged twice.
        require(terms.day > _lastDay && terms.start >= _lastDayEnds, DayOutOfOrder());
        _lastDayEnds = uint40(end);
        _openedDays[_dayCount++] = _lastDay = terms.day;
        _terms[terms.day] = terms;

        Day storage state = _days[terms.day];
        state.stage = Stage.Open;
        state.settingsAt = _settingsAt;
        state.openedAt = uint64(block.number);
        state.termsHash = keccak256(abi.encode(terms, _settingsHash));
        emit DayOpened(terms.day, state.termsHash, terms);
    }
}
