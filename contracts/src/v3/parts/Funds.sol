// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Consent} from "../Types.sol";
import {Calendar} from "../base/Calendar.sol";

/// @notice Deposits and withdrawals.
contract Funds is Calendar, ReentrancyGuardTransient {
    using SafeERC20 for IERC20Metadata;

    struct Deposit {
        uint16 account;
        uint88 amount;
        bytes32 paymentReference; // 0 for none
    }

    uint256 private constant MONEY_UNIT = 1e9;
    // Every balance is part of the total, so none can overflow and make a settlement fail.
    uint256 private constant MAX_TOTAL = type(uint88).max;
    bytes32 private constant WITHDRAWAL_TYPEHASH = keccak256(
        "Withdrawal(address holder,address to,uint88 amountNano,uint64 nonce,uint40 expiry)"
    );

    event Deposited(uint16 indexed account, uint256 amount, bytes32 paymentReference);
    event Withdrawn(uint16 indexed account, uint256 amount, address to, Consent consent);

    error TooMuchDeposited();
    error FinerThanToken();
    error TokenShortfall();
    error InsufficientFunds(uint256 available);
    error BadDestination();

    /// @notice Pays the caller's tokens into accounts: its own, or anyone else's.
    function deposit(Deposit[] calldata deposits) external nonReentrant {
        uint256 total = 0;
        for (uint256 i = 0; i < deposits.length; ++i) {
            total += deposits[i].amount;
        }
        require(_totalFunds + total <= MAX_TOTAL, TooMuchDeposited());
        _totalFunds += uint128(total);

        uint256 tokens = _inTokens(total);
        uint256 expected = _token.balanceOf(address(this)) + tokens;
        _token.safeTransferFrom(msg.sender, address(this), tokens);
        require(_token.balanceOf(address(this)) >= expected, TokenShortfall());

        for (uint256 i = 0; i < deposits.length; ++i) {
            _credit(deposits[i]);
        }
    }

    /// @param to Where the tokens go. The operator's key stands for a payout to a bank.
    function withdraw(address holder, address to, uint88 amount, Consent calldata consent)
        external
        nonReentrant
    {
        uint16 id = _accountOf(holder);
        require(to != address(0) && to != address(this), BadDestination());
        // Nobody can send from a passkey's address.
        require(to != holder || !_isPasskey(holder, consent.signature), BadDestination());
        _authorise(id, abi.encode(WITHDRAWAL_TYPEHASH, holder, to, amount), consent);
        _collect(id);
        uint256 available = _accounts[id].free;
        if (id == UTILITY) available = Math.saturatingSub(available, _creditsOwed);
        require(amount <= available, InsufficientFunds(available));
        _accounts[id].free -= amount;
        _totalFunds -= amount;
        emit Withdrawn(id, amount, to, consent);
        _token.safeTransfer(to, _inTokens(amount));
    }

    /// @notice Pays these accounts' debts and credits as far as funds allow.
    function collect(uint16[] calldata ids) external {
        for (uint256 i = 0; i < ids.length; ++i) {
            _collect(ids[i]);
        }
    }

    function _credit(Deposit calldata paid) private {
        uint16 id = paid.account;
        // The operator can replace the oracle's key, so the oracle's account holds no funds.
        require(_isParticipant(id) || id == UTILITY || id == OPERATOR, UnknownAccount());
        if (paid.paymentReference != 0) _useReference(paid.paymentReference);
        if (_idOf[msg.sender] == OPERATOR) _accounts[id].payments += paid.amount;
        _accounts[id].free += paid.amount;
        emit Deposited(id, paid.amount, paid.paymentReference);
        _collect(id);
    }

    /// @dev Once for each account that pays, through any change of key, so that nobody can use up
    /// the operator's references. Payers without an account are all number 0.
    function _useReference(bytes32 paymentReference) private {
        uint16 payer = _idOf[msg.sender];
        require(payer != RETIRED, UnknownAccount());
        bytes32 used = keccak256(abi.encode(payer, paymentReference));
        require(!_usedReferences[used], ReferenceUsed(paymentReference));
        _usedReferences[used] = true;
    }

    function _inTokens(uint256 amount) private view returns (uint256) {
        uint256 scaled = amount * _tokenUnit;
        require(scaled % MONEY_UNIT == 0, FinerThanToken());
        return scaled / MONEY_UNIT;
    }
}
