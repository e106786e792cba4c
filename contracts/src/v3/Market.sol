// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Proxy} from "@openzeppelin/contracts/proxy/Proxy.sol";
import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {Views} from "./Views.sol";
import {Closing} from "./parts/Closing.sol";
import {Corrections} from "./parts/Corrections.sol";
import {Funds} from "./parts/Funds.sol";
import {Keys} from "./parts/Keys.sol";
import {Membership} from "./parts/Membership.sol";
import {Metering} from "./parts/Metering.sol";
import {Offers} from "./parts/Offers.sol";
import {Opening} from "./parts/Opening.sol";
import {Settlement} from "./parts/Settlement.sol";

/// @title A community's electricity market for one feeder
/// @notice The market's one address, which holds all state and funds and emits every event. Its
/// code is too large for one contract, so each function runs in a part that was fixed when the
/// market was created. It has no owner, no upgrade and no pause.
contract Market is Views, Proxy {
    /// @notice Before trusting a market, compare the code of each with the released artifact.
    struct Parts {
        address membership;
        address keys;
        address funds;
        address opening;
        address offers;
        address settlement;
        address metering;
        address closing;
        address corrections;
        address passkeyVerifier;
    }

    address private immutable _membership;
    address private immutable _keys;
    address private immutable _funds;
    address private immutable _opening;
    address private immutable _offers;
    address private immutable _settlement;
    address private immutable _metering;
    address private immutable _closing;
    address private immutable _corrections;

    error PartHasNoCode();
    error UnknownFunction();

    constructor(
        IERC20Metadata token_,
        address utility,
        address oracle,
        uint32 retailCeiling_,
        Parts memory given
    ) {
        _membership = _deployed(given.membership);
        _keys = _deployed(given.keys);
        _funds = _deployed(given.funds);
        _opening = _deployed(given.opening);
        _offers = _deployed(given.offers);
        _settlement = _deployed(given.settlement);
        _metering = _deployed(given.metering);
        _closing = _deployed(given.closing);
        _corrections = _deployed(given.corrections);
        _passkeyVerifier = _deployed(given.passkeyVerifier);
        (_token, _tokenUnit) = (token_, 10 ** token_.decimals());
        (_retailCeiling, _createdAt, _lastDayEnds) = (retailCeiling_, uint64(block.number), 1);
        _setKey(OPERATOR, msg.sender);
        _setKey(UTILITY, utility);
        _setKey(ORACLE, oracle);
    }

    /// @dev Coin is never taken: no function of any part is payable.
    receive() external payable {
        revert UnknownFunction();
    }

    function parts() external view returns (Parts memory) {
        return Parts(
            _membership,
            _keys,
            _funds,
            _opening,
            _offers,
            _settlement,
            _metering,
            _closing,
            _corrections,
            _passkeyVerifier
        );
    }

    function _implementation() internal view override returns (address) {
        bytes4 called = msg.sig;
        if (called == Offers.submitOffer.selector) return _offers;
        if (called == Offers.submitOffers.selector) return _offers;
        if (called == Settlement.loadOffers.selector) return _settlement;
        if (called == Settlement.settle.selector) return _settlement;
        if (called == Metering.postReadings.selector) return _metering;
        if (called == Closing.release.selector) return _closing;
        if (called == Closing.voidDay.selector) return _closing;
        if (called == Corrections.reachBack.selector) return _corrections;
        if (called == Corrections.adjust.selector) return _corrections;
        if (called == Opening.openDay.selector) return _opening;
        if (called == Opening.replaceRates.selector) return _opening;
        if (called == Opening.publishSettings.selector) return _opening;
        if (called == Funds.deposit.selector) return _funds;
        if (called == Funds.withdraw.selector) return _funds;
        if (called == Funds.collect.selector) return _funds;
        if (called == Membership.register.selector) return _membership;
        if (called == Membership.leaveMarket.selector) return _membership;
        if (called == Membership.giveNotice.selector) return _membership;
        if (called == Membership.vacate.selector) return _membership;
        if (called == Membership.suspend.selector) return _membership;
        if (called == Keys.changeKey.selector) return _keys;
        if (called == Keys.noteHeldKeys.selector) return _keys;
        if (called == Keys.replaceOracle.selector) return _keys;
        if (called == Keys.delegate.selector) return _keys;
        if (called == Keys.beginRecovery.selector) return _keys;
        if (called == Keys.stopRecovery.selector) return _keys;
        if (called == Keys.finishRecovery.selector) return _keys;
        revert UnknownFunction();
    }

    /// @dev Code from an earlier transaction can never be removed or replaced (EIP-6780). So where
    /// a plain creation transaction made the market, and no factory that could have made a false
    /// part beside it, what an auditor finds at a part's address is what has always run.
    function _deployed(address part) private view returns (address) {
        require(part.code.length != 0, PartHasNoCode());
        return part;
    }
}
