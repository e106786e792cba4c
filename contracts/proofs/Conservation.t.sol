// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Consent, Period} from "../src/v3/Types.sol";
import {Calendar} from "../src/v3/base/Calendar.sol";
import {Pairs} from "../src/v3/libraries/Pairs.sol";
import {Roll} from "../src/v3/libraries/Roll.sol";
import {Closing} from "../src/v3/parts/Closing.sol";
import {Corrections} from "../src/v3/parts/Corrections.sol";
import {Funds} from "../src/v3/parts/Funds.sol";
import {Metering} from "../src/v3/parts/Metering.sol";
import {Settlement} from "../src/v3/parts/Settlement.sol";
import {vm} from "../test/shared/Vm.sol";

/// @notice halmos runs each `check_` for all values of its arguments, and fails on any panic, an
/// overflow too.
/// @dev Each names what moves, and shows that one side loses just what the other gains. Comparing
/// totals would say the same, but takes the solver many minutes.
abstract contract Proof is Calendar {
    // Not constants: halmos takes a slot whose hash the optimiser has worked out for another slot,
    // unless it has seen that hash made first.
    uint32 today = 20270116;
    uint16 ann = 1;
    uint16 sam = 2;
    uint16 utilityId = UTILITY;
    uint16 operatorId = OPERATOR;

    /// @dev All funds together fit in 88 bits. These leave room for what a day holds.
    function _give(uint88 free, uint88 utilitys, int80 debt) internal {
        vm.assume(free < 2 ** 86 && utilitys < 2 ** 86);
        vm.assume(debt > -(2 ** 78) && debt < 2 ** 78);
        (_accounts[ann].free, _accounts[utilityId].free, _tabs[ann].debt) = (free, utilitys, debt);
        _creditsOwed = uint128(_creditIn(debt));
    }

    function _assertBooks(uint88 free, uint88 utilitys, int256 debt) internal view {
        assert(_accounts[ann].free == free);
        assert(_accounts[utilityId].free == utilitys);
        assert(_tabs[ann].debt == debt);
    }

    function _creditIn(int256 debt) internal pure returns (uint256) {
        return debt < 0 ? uint256(-debt) : 0;
    }
}

contract ClosingProof is Proof, Closing {
    function check_CollectingADebt(uint88 free, uint88 utilitys, int80 debt) public {
        vm.assume(debt >= 0);
        _give(free, utilitys, debt);
        uint88 paid = uint88(Math.min(uint256(int256(debt)), free));
        _collect(ann);
        _assertBooks(free - paid, utilitys + paid, debt - int256(uint256(paid)));
        assert(_creditsOwed == 0);
    }

    function check_CollectingACredit(uint88 free, uint88 utilitys, int80 debt) public {
        vm.assume(debt < 0);
        _give(free, utilitys, debt);
        uint88 paid = uint88(Math.min(_creditIn(debt), utilitys));
        _collect(ann);
        _assertBooks(free + paid, utilitys - paid, debt + int256(uint256(paid)));
        assert(_creditsOwed == _creditIn(_tabs[ann].debt));
    }

    /// @dev A trader who waits keeps all its risk covered, and one who does not keeps nothing.
    function check_Releasing(uint88 free, uint64 locked, uint64 held, uint64 atRisk, bool awaited)
        public
    {
        vm.assume(locked < 2 ** 63 && held < 2 ** 63);
        _give(free, 0, 0);
        (_terms[today].readBy, _days[today].awaitedSlots) = (type(uint40).max, awaited ? 1 : 0);
        Stake storage own = _stakes[today][ann];
        (own.locked, own.held, own.atRisk, own.orders) = (locked, held, atRisk, 1);
        (uint64 lock, uint64 proceeds) = _releasable(today, ann);
        _release(today, ann, lock, proceeds);
        _assertBooks(free + lock + proceeds, 0, 0);
        assert(own.locked == locked - lock && own.held == held - proceeds);
        if (awaited) {
            assert(proceeds == 0 && (lock == 0 || own.locked + held == atRisk || held >= atRisk));
        } else {
            assert(own.locked == 0 && own.held == 0);
        }
    }
}

contract MeteringProof is Proof, Metering {
    /// @dev A word of the roll gives back the sums that went into it, whatever their signs.
    function check_TheRollKeepsItsFieldsApart(int80 owed, int80 gain, uint24 rights) public pure {
        uint256[] memory roll = _rollWith(owed, gain, rights);
        (int256 foundOwed, int256 foundGain) = Roll.changesOf(roll, 1);
        assert(foundOwed == owed && foundGain == gain);
    }

    function check_BillingOneWhoGainsNothing(int80 debt, int72 owed, uint24 rights) public {
        _give(0, 0, debt);
        _bill(_rollWith(owed, 0, rights));
        _assertBooks(0, 0, int256(debt) + owed);
        assert(_creditsOwed == _creditIn(_tabs[ann].debt));
    }

    /// @dev The gains are fixed, as the solver gives up on dividing them. The agreed fee still lets
    /// any part of their share be paid.
    function check_UndoingABillGivesItsFeeBack(int80 debt, int72 owed, uint72 fee) public {
        _give(0, 0, debt);
        Tab storage tab = _tabs[ann];
        (tab.gain, tab.fee, tab.shareBps) = (2 ** 60, fee, 5000);
        _bill(_rollWith(owed, 2 ** 60, 0));
        uint256 paid = Math.min(fee, 2 ** 60) - Math.min(fee, 2 ** 59);
        assert(tab.debt == int256(debt) + owed + int256(paid));
        _bill(_rollWith(-int256(owed), -(2 ** 60), 0));
        assert(tab.debt == debt && tab.gain == 2 ** 60);
    }

    function _rollWith(int256 owed, int256 gain, uint24 rights)
        private
        pure
        returns (uint256[] memory roll)
    {
        roll = new uint256[](2);
        unchecked {
            roll[1] = uint256((owed << 160) + (gain << 64)) + rights;
        }
    }
}

contract CorrectionsProof is Proof, Corrections {
    function check_CreditingAndTakingItBack(int80 debt, uint72 credit, uint72 back) public {
        _give(0, 0, debt);
        _adjust(ann, AdjustmentKind.Goodwill, credit);
        _adjust(ann, AdjustmentKind.CreditTakenBack, back);
        assert(back <= credit);
        _assertBooks(0, 0, debt - int256(uint256(credit)) + int256(uint256(back)));
    }

    /// @dev The utility owes the operator just what the member now owes the utility.
    function check_ReversingAPayment(int80 debt, uint88 payments, uint88 amount) public {
        _give(0, 0, debt);
        _accounts[ann].payments = payments;
        _tabs[operatorId].debt = 0;
        _adjust(ann, AdjustmentKind.PaymentReversed, amount);
        assert(amount <= payments);
        _assertBooks(0, 0, debt + int256(uint256(amount)));
        assert(_tabs[operatorId].debt == -int256(uint256(amount)));
    }
}

/// @dev A trade goes into a tally, and the tally into storage. The solver gives up on both at once.
contract SettlementProof is Proof, Settlement {
    /// @dev Each side bears half of the wheeling, as the solver gives up on an unknown share.
    function check_TallyingATrade(uint24 wh, uint32 price, uint32 rate) public view {
        Pairs.Tally memory tally = this.tallied(abi.encodePacked(ann, sam, wh, rate), price);
        unchecked {
            uint256 wheeling = uint256(wh) * rate;
            uint256 earned = uint256(wh) * price - wheeling * 5000 / 10_000;
            (uint256 earns, uint256 pays) =
                int256(earned) < 0 ? (uint256(0), 0 - earned) : (earned, 0);
            assert(tally.wheeling == wheeling);
            assert(tally.flows[ann] == (earned + wheeling) << 128);
            assert(tally.flows[sam] == (pays << 128) | (earns << 64));
            // So no amount spills into the next field.
            assert((wheeling | (earned + wheeling) | earns | pays) >> 64 == 0);
        }
    }

    function check_StoringATally(uint256 flow, uint64 wheeling, uint88 utilitys) public {
        _give(0, utilitys, 0);
        Stake storage stake = _stakes[today][ann];
        (stake.locked, _days[today].staked) = (type(uint64).max, type(uint88).max);
        Pairs.Tally memory tally = Pairs.Tally(new uint256[](3), 0, wheeling, 0, 5000);
        tally.flows[ann] = flow;
        _store(today, tally);
        _assertBooks(0, utilitys + wheeling, 0);
        assert(~stake.locked == uint64(flow >> 128) && stake.held == uint64(flow >> 64));
        assert(~_days[today].staked == wheeling);
        assert(tally.flows[ann] == 0 && tally.wheeling == 0);
    }

    function tallied(bytes calldata trade, uint256 price)
        external
        pure
        returns (Pairs.Tally memory tally)
    {
        tally = Pairs.Tally(new uint256[](3), 0, 0, 0, 5000);
        Period memory period;
        Pairs.pay(trade, price, period, tally, 0);
    }
}

/// @notice Stands in for the token, and counts what the market holds of it.
contract Till {
    uint256 private _held = 2 ** 128;

    function balanceOf(address) external view returns (uint256) {
        return _held;
    }

    function transferFrom(address, address, uint256 amount) external returns (bool) {
        _held += amount;
        return true;
    }

    function transfer(address, uint256 amount) external returns (bool) {
        _held -= amount;
        return true;
    }
}

/// @dev The amount is fixed, as the solver gives up on turning an unknown one into tokens. The
/// balances and the debt still let any part of it go to the utility, or a credit come on top.
contract FundsProof is Proof, Funds {
    uint88 private constant AMOUNT = 2 ** 60;

    function check_Depositing(uint88 free, uint88 utilitys, int80 debt) public {
        _open(free, utilitys, debt);
        Deposit[] memory paid = new Deposit[](1);
        paid[0] = Deposit(ann, AMOUNT, 0);
        this.deposit(paid);
        _assertMoved(int256(uint256(AMOUNT)), free, utilitys, debt);
    }

    function check_Withdrawing(uint88 free, uint88 utilitys, int80 debt) public {
        _open(free, utilitys, debt);
        this.withdraw(address(this), address(1), AMOUNT, Consent(0, type(uint40).max, ""));
        _assertMoved(-int256(uint256(AMOUNT)), free, utilitys, debt);
    }

    function _open(uint88 free, uint88 utilitys, int80 debt) private {
        _give(free, utilitys, debt);
        (_token, _tokenUnit) = (IERC20Metadata(address(new Till())), 1e9);
        (_participantCount, _totalFunds) = (ann, 2 ** 87);
        _setKey(ann, address(this));
    }

    /// @dev The market's tokens, its total and its accounts all change by the same amount.
    function _assertMoved(int256 change, uint88 free, uint88 utilitys, int80 debt) private view {
        unchecked {
            assert(_token.balanceOf(address(this)) == uint256(2 ** 128 + change));
            assert(_totalFunds == uint256(2 ** 87 + change));
            uint88 paid = _accounts[utilityId].free - utilitys; // a credit wraps round
            _assertBooks(free + uint88(int88(change)) - paid, utilitys + paid, debt - int88(paid));
        }
    }
}
