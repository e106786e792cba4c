// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {WHOLE_BPS} from "../../v1/Types.sol";
import {Fee} from "../Types.sol";
import {Accounts} from "./Accounts.sol";

/// @notice Debts to and from the utility, and the connection fee that joins them.
/// @dev Amounts are billionths of the currency, whatever the token's own decimals.
abstract contract Balances is Accounts {
    /// @notice All that readings change or need of an account's money, in one word.
    /// @dev A day is under 64 bits, and the fee and each kind of adjustment under 72, so the debt
    /// and the gain last 2 ** 14 of the worst days.
    struct Tab {
        int80 debt; // to the utility; negative where the utility owes a credit
        uint80 gain;
        uint72 fee; // as agreed
        uint16 shareBps;
        bool opened; // keeps the word from 0, so that a first reading costs no more than the next
    }

    /// @notice The totals that bound an account's adjustments, with its `payments`.
    struct Bounds {
        uint72 paymentsReversed;
        uint72 credits;
        uint72 creditsTakenBack;
    }

    // slither-disable-start uninitialized-state,unused-state,constable-states,immutable-states
    IERC20Metadata internal _token;
    uint256 internal _tokenUnit;
    // One word, as the credits often fall to 0 and a fresh word costs four times as much.
    uint128 internal _totalFunds;
    uint128 internal _creditsOwed;
    Fee internal _fee;
    mapping(uint256 id => Tab) internal _tabs;
    mapping(uint256 id => Bounds) internal _bounds;
    mapping(bytes32 payerAndReference => bool) internal _usedReferences;
    mapping(bytes32 adjustmentReference => bool) internal _usedAdjustments;
    // slither-disable-end uninitialized-state,unused-state,constable-states,immutable-states

    event DebtPaid(uint16 indexed participant, uint256 amount);
    event CreditPaid(uint16 indexed participant, uint256 amount);

    error ReferenceUsed(bytes32 paymentReference);
    error WrongFee();

    /// @notice Pays the account's debt or credit as far as funds allow.
    function _collect(uint16 id) internal {
        Tab storage tab = _tabs[id];
        int256 debt = tab.debt;
        if (debt == 0) return;
        (Account storage account, Account storage utility) = (_accounts[id], _accounts[UTILITY]);
        (Account storage payer, Account storage payee) =
            debt > 0 ? (account, utility) : (utility, account);
        uint88 amount = uint88(Math.min(uint256(debt > 0 ? debt : -debt), payer.free));
        if (amount == 0) return;
        payer.free -= amount;
        payee.free += amount;
        int256 paid = int256(uint256(amount));
        _addDebt(tab, debt > 0 ? -paid : paid);
        if (debt > 0) emit DebtPaid(id, amount);
        else emit CreditPaid(id, amount);
    }

    function _addDebt(Tab storage tab, int256 change) internal {
        unchecked {
            int256 before = tab.debt;
            int256 current = before + change;
            tab.debt = int80(current);
            if (before < 0 || current < 0) {
                _creditsOwed = uint128(_creditsOwed + _creditOf(current) - _creditOf(before));
            }
        }
    }

    /// @notice A member's first fee comes with its first right to sell, so it has no gain yet.
    function _agreeFirstFee(uint256 id, bool sells, Fee calldata fee) internal {
        Account storage account = _accounts[id];
        if (!sells || account.feeAgreed) {
            require(fee.amount == 0 && fee.shareBps == 0, WrongFee());
            return;
        }
        require(fee.amount <= _fee.amount && fee.shareBps == _fee.shareBps, WrongFee());
        account.feeAgreed = true;
        (_tabs[id].fee, _tabs[id].shareBps) = (uint72(fee.amount), fee.shareBps);
    }

    function _creditOf(int256 debt) internal pure returns (uint256) {
        unchecked {
            return debt < 0 ? uint256(-debt) : 0;
        }
    }

    function _feePaid(Tab storage tab) internal view returns (uint256) {
        return _feeOn(tab.gain, tab.shareBps, tab.fee);
    }

    /// @dev It depends on the total gain alone, and not on the steps by which that came.
    function _feeOn(uint256 gain, uint256 shareBps, uint256 agreed)
        internal
        pure
        returns (uint256)
    {
        unchecked {
            return Math.min(gain * shareBps / WHOLE_BPS, agreed);
        }
    }
}
