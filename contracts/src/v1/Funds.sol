// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Accounts} from "./Accounts.sol";

/// @notice Deposits, withdrawals, the connection fee, and debts to and from the utility.
/// @dev Amounts are billionths of the currency, whatever the token's own decimals.
abstract contract Funds is Accounts, ReentrancyGuardTransient {
    using SafeERC20 for IERC20Metadata;

    struct Deposit {
        uint16 account;
        uint96 amount;
    }

    uint256 private constant MONEY_UNIT = 1e9;
    // Every balance is part of the total, so none can overflow and make a settlement fail.
    uint256 private constant MAX_TOTAL = type(uint88).max;

    IERC20Metadata public immutable token;
    uint256 private immutable _tokenUnit;
    /// @notice All deposits less all withdrawals.
    uint256 public totalFunds;
    /// @notice Credits that the utility has yet to pay. It cannot withdraw them.
    uint256 public creditsOwed;

    event Deposited(uint16 indexed account, uint256 amount);
    event Withdrawn(uint16 indexed account, uint256 amount);
    /// @param day The day whose proceeds paid it, or 0 for a deposit.
    event FeeCollected(uint32 indexed day, uint16 indexed participant, uint256 amount);
    event DebtPaid(uint16 indexed participant, uint256 amount);
    event CreditPaid(uint16 indexed participant, uint256 amount);

    error DepositBelowFee(uint256 fee);
    error TooMuchDeposited();
    error FinerThanToken();
    error TokenShortfall();
    error InsufficientFunds(uint256 available);

    constructor(IERC20Metadata token_) {
        token = token_;
        _tokenUnit = 10 ** token_.decimals();
    }

    /// @notice Pays the caller's tokens into accounts: its own, or anyone else's.
    function deposit(Deposit[] calldata deposits) external nonReentrant {
        uint256 total = 0;
        for (uint256 i = 0; i < deposits.length; ++i) {
            total += deposits[i].amount;
        }
        totalFunds += total;
        require(totalFunds <= MAX_TOTAL, TooMuchDeposited());

        uint256 tokens = _inTokens(total);
        uint256 expected = token.balanceOf(address(this)) + tokens;
        token.safeTransferFrom(msg.sender, address(this), tokens);
        require(token.balanceOf(address(this)) >= expected, TokenShortfall());

        for (uint256 i = 0; i < deposits.length; ++i) {
            _credit(deposits[i].account, deposits[i].amount);
        }
    }

    function withdraw(uint96 amount) external nonReentrant {
        uint16 id = _callerId();
        _collect(id);
        uint256 available = _accounts[id].free;
        if (id == UTILITY) available = Math.saturatingSub(available, creditsOwed);
        require(amount <= available, InsufficientFunds(available));
        _accounts[id].free -= amount;
        totalFunds -= amount;
        emit Withdrawn(id, amount);
        token.safeTransfer(msg.sender, _inTokens(amount));
    }

    /// @notice Pays these participants' debts and credits as far as funds allow.
    function collect(uint16[] calldata ids) external {
        for (uint256 i = 0; i < ids.length; ++i) {
            _collect(ids[i]);
        }
    }

    function _collect(uint16 id) internal {
        Account storage account = _accounts[id];
        int256 debt = account.debt;
        if (debt == 0) return;
        Account storage utility = _accounts[UTILITY];
        (Account storage payer, Account storage payee) =
            debt > 0 ? (account, utility) : (utility, account);
        uint96 amount = uint96(Math.min(uint256(debt > 0 ? debt : -debt), payer.free));
        if (amount == 0) return;
        payer.free -= amount;
        payee.free += amount;
        int256 paid = int256(uint256(amount));
        _addDebt(account, debt > 0 ? -paid : paid);
        if (debt > 0) emit DebtPaid(id, amount);
        else emit CreditPaid(id, amount);
    }

    function _addDebt(Account storage account, int256 change) internal {
        // A day of readings is under 64 bits, so a debt needs 2 ** 23 days to reach 87 bits.
        unchecked {
            int256 before = account.debt;
            int256 current = before + change;
            account.debt = int88(current);
            if (current < 0) creditsOwed += uint256(-current);
            if (before < 0) creditsOwed -= uint256(-before);
        }
    }

    function _takeFee(uint32 day, uint16 id, uint96 amount) internal {
        if (amount == 0) return;
        _accounts[id].free -= amount;
        _accounts[id].feeDue -= amount;
        _accounts[UTILITY].free += amount;
        emit FeeCollected(day, id, amount);
    }

    function _credit(uint16 id, uint96 amount) private {
        // The operator can replace the oracle's key, so the oracle's account holds no funds.
        require(_isParticipant(id) || id == UTILITY || id == OPERATOR, UnknownAccount());
        Account storage account = _accounts[id];
        account.free += amount;
        emit Deposited(id, amount);
        if (account.feeFromDeposit) {
            require(amount >= account.feeDue, DepositBelowFee(account.feeDue));
            _takeFee(0, id, account.feeDue);
        }
        _collect(id);
    }

    function _inTokens(uint256 amount) private view returns (uint256) {
        uint256 scaled = amount * _tokenUnit;
        require(scaled % MONEY_UNIT == 0, FinerThanToken());
        return scaled / MONEY_UNIT;
    }
}
