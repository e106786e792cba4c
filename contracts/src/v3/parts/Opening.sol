// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Stage, WHOLE_BPS} from "../../v1/Types.sol";
import {DayTerms} from "../../v1/libraries/DayTerms.sol";
import {Fee, Terms} from "../Types.sol";
import {Calendar} from "../base/Calendar.sol";
import {Rates} from "../libraries/Rates.sol";

/// @notice The operator's settings, and the days that open under them.
contract Opening is Calendar {
    // Leaving waits for the days that are open, so the operator may not open many.
    uint256 private constant HORIZON = 31 days;
    // The highest standing charge is the price of this many Wh at the ceiling.
    uint256 private constant STANDING_WH = 10_000;

    event SettingsPublished(string settings, Fee fee);
    event DayOpened(uint32 indexed day, bytes32 termsHash, Terms terms, uint64 standingCharge);
    /// @param edition From 1. Each posting names the edition that it used.
    event RatesReplaced(
        uint32 indexed day, bytes32 termsHash, Terms terms, uint64 standingCharge, uint16 edition
    );

    error BadFeeTerms();
    error DayOutOfOrder();
    error TooFarAhead();
    error DayHasTrades();

    /// @notice Publishes the rules for days not yet open and sellers not yet registered.
    /// @param settings What the contract cannot check but an auditor can: the wheeling method,
    /// the grid limits and the calendar.
    function publishSettings(string calldata settings, Fee calldata fee) external onlyOperator {
        require(fee.shareBps <= WHOLE_BPS && fee.amount <= type(uint72).max, BadFeeTerms());
        _fee = fee;
        _settingsHash = keccak256(bytes(settings));
        _settingsAt = uint64(block.number);
        emit SettingsPublished(settings, fee);
    }

    /// @notice A day that opens after its gate has no auction.
    /// @param standingCharge For each member. Each reading carries an equal part of it.
    function openDay(Terms memory terms, uint64 standingCharge) external onlyOperator {
        require(block.timestamp <= terms.start + YEAR, DeadlinePassed());
        require(terms.gate <= block.timestamp + HORIZON, TooFarAhead());
        uint256 end = _validate(terms, standingCharge);
        // Days never overlap, so no reading can be charged twice.
        require(terms.day > _lastDay && terms.start >= _lastDayEnds, DayOutOfOrder());
        _lastDayEnds = uint40(end);
        _openedDays[_dayCount++] = _lastDay = terms.day;

        Day storage state = _changing(terms.day);
        (state.stage, state.openedAt) = (Stage.Open, uint64(block.number));
        _setRates(state, terms, standingCharge);
        emit DayOpened(terms.day, state.termsHash, terms, standingCharge);
        _passInactiveDays();
    }

    /// @notice Gives other rates to a day that has no trade and can get none. They take effect as
    /// the utility restates its slots.
    function replaceRates(Terms memory terms, uint64 standingCharge) external onlyOperator {
        Day storage state = _afterAuction(terms.day);
        require(state.tradedSlots == 0, DayHasTrades());
        require(_timesHash(terms) == _timesHash(_terms[terms.day]), DayTerms.BadTimes());
        require(block.timestamp <= _validate(terms, standingCharge) + YEAR, DeadlinePassed());
        _setRates(state, terms, standingCharge);
        emit RatesReplaced(terms.day, state.termsHash, terms, standingCharge, ++state.edition);
    }

    function _setRates(Day storage state, Terms memory terms, uint64 standingCharge) private {
        _terms[terms.day] = terms;
        (state.settingsAt, state.standingCharge) = (_settingsAt, standingCharge);
        state.termsHash = keccak256(abi.encode(terms, _settingsHash));
    }

    /// @return end When the day's last slot ends.
    function _validate(Terms memory terms, uint256 standingCharge)
        private
        view
        returns (uint256 end)
    {
        end = Rates.validate(terms, _retailCeiling);
        require(standingCharge <= STANDING_WH * _retailCeiling, DayTerms.BadPrices());
    }

    function _timesHash(Terms memory terms) private pure returns (bytes32) {
        bytes memory times = abi.encode(terms.start, terms.gate, terms.settleBy, terms.readBy);
        return keccak256(
            abi.encode(
                times, terms.slotCount, terms.clockChange, terms.windowStart, terms.windowEnd
            )
        );
    }
}
