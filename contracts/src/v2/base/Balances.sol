// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Accounts} from "./Accounts.sol";

/// @notice Debts to and from the utility.
/// @dev Amounts are billionths of the currency, whatever the token's own decimals.
abstract contract Balances is Accounts {
    // slither-disable-start uninitialized-state,unused-state,constable-states,immutable-states
    IERC20Metadata internal _token;
    uint256 internal _tokenUnit;
    uint256 internal _totalFunds;
    uint256 internal _creditsOwed;
    mapping(bytes32 payerAndReference => bool) internal _usedReferences;
    // slither-disable-end uninitialized-state,unused-state,constable-states,immutable-states

    event DebtPaid(uint16 indexed participant, uint256 amount);
    event CreditPaid(uint16 indexed participant, uint256 amount);

    /// @notice Pays the account's debt or credit as far as funds allow.
    function _collect(uint16 id) internal {
        Account storage account = _accounts[id];
        int256 debt = account.debt;
        if (debt == 0) return;
        Account storage utility = _accounts[UTILITY];
        (Account storage payer, Account storage payee) =
            debt > 0 ? (account, utility) : (utility, account);
        uint88 amount = uint88(Math.min(uint256(debt > 0 ? debt : -debt), payer.free));
        if (amount == 0) return;
        payer.free -= amount;
        payee.free += amount;
        int256 paid = int256(uint256(amount));
        _addDebt(account, debt > 0 ? -paid : paid);
        if (debt > 0) emit DebtPaid(id, amount);
        else emit CreditPaid(id, amount);
    }

    function _addDebt(Account storage account, int256 change) internal {
        // A day, with all its corrections, is under 64 bits, so 79 bits last 2 ** 15 worst days.
        unchecked {
            int256 before = account.debt;
            int256 current = before + change;
            account.debt = int80(current);
            if (current < 0) _creditsOwed += uint256(-current);
            if (before < 0) _creditsOwed -= uint256(-before);
        }
    }
}
