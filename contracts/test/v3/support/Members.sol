// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Market} from "../../../src/v3/Market.sol";
import {Connection, Consent, Delegate, Fee} from "../../../src/v3/Types.sol";
import {Views} from "../../../src/v3/Views.sol";
import {Corrections} from "../../../src/v3/parts/Corrections.sol";
import {Funds} from "../../../src/v3/parts/Funds.sol";
import {Keys} from "../../../src/v3/parts/Keys.sol";
import {Membership} from "../../../src/v3/parts/Membership.sol";
import {Opening} from "../../../src/v3/parts/Opening.sol";
import {Bench} from "../../shared/Bench.sol";
import {vm} from "../../shared/Vm.sol";
import {Wallet} from "../../shared/Wallet.sol";

/// @notice The shipped bytecode, and all that is done with keys and funds. A name that ends in
/// -ing gives a call's data. Every message expires in the second in which it is made.
abstract contract Members is Bench {
    Market market;

    function target() internal view override returns (address) {
        return address(market);
    }

    function deploy() internal {
        deploy("v3/");
    }

    function deploy(string memory folder) internal {
        begin();
        string[10] memory names = [
            "Membership",
            "Keys",
            "Funds",
            "Opening",
            "Offers",
            "Settlement",
            "Metering",
            "Closing",
            "Corrections",
            "ERC7913WebAuthnVerifier"
        ];
        address[10] memory parts;
        for (uint256 i = 0; i < parts.length; ++i) {
            parts[i] = create(string.concat(folder, names[i]), "");
        }
        bytes memory arguments = abi.encode(token, key(UTILITY), key(ORACLE), retailCeiling, parts);
        vm.prank(key(OPERATOR));
        market = Market(payable(create(string.concat(folder, "Market"), arguments)));
        token.approve(address(market), type(uint256).max);
    }

    /// @notice Two buyers and two sellers, with `FUNDS` each.
    function populate() internal {
        for (uint16 id = ANN; id <= SUE; ++id) {
            register(id, id >= SAM);
            fund(id, FUNDS);
        }
    }

    function standing(uint256 id) internal view returns (Views.Standing memory) {
        return market.standings(id, 1)[0];
    }

    function account(uint256 id) internal view returns (Views.AccountView memory) {
        return standing(id).account;
    }

    function free(uint256 id) internal view returns (uint256) {
        return account(id).free;
    }

    function debt(uint256 id) internal view returns (int256) {
        return account(id).debt;
    }

    function totals(uint256 id) internal view returns (Views.Totals memory) {
        return market.totalsOf(id, 1)[0];
    }

    function balance(uint256 id) internal view returns (int256) {
        Views.Standing memory own = standing(id);
        return int256(own.account.free + own.locked + own.held) - own.account.debt;
    }

    /// @notice As if that many had joined, which would take thousands of signatures.
    function setCounts(uint256 ever, uint256 seated) internal {
        uint256 rest = uint256(vm.load(address(market), 0)) >> 32 << 32;
        vm.store(address(market), 0, bytes32(rest | seated << 16 | ever));
    }

    // Signing.

    function sign(uint256 id, bytes32 message) internal view virtual returns (bytes memory) {
        return Wallet.sign(secret(id), Wallet.digest("2", address(market), message));
    }

    /// @param begins The message's type, up to the nonce and expiry with which each ends.
    function consent(uint256 id, bytes memory begins, bytes memory fields)
        internal
        view
        returns (Consent memory given)
    {
        (given.nonce, given.expiry) = (account(market.idOf(key(id))).nonce, uint40(block.timestamp));
        bytes32 typehash = keccak256(bytes.concat(begins, ",uint64 nonce,uint40 expiry)"));
        bytes memory ends = abi.encode(given.nonce, given.expiry);
        given.signature = sign(id, keccak256(bytes.concat(typehash, fields, ends)));
    }

    // Membership.

    function form(uint256 id, bool sells)
        internal
        view
        returns (Membership.Registration memory given)
    {
        (given.participant, given.name) = (key(id), vm.toString(id));
        given.connection = Connection(7, 2, uint24(4 * LIMIT_WH), sells);
        if (sells && !account(id).feeAgreed) given.fee = market.feeTerms();
    }

    function signed(Membership.Registration memory given, uint256 signer)
        internal
        view
        returns (Membership.Registration[] memory forms)
    {
        given.consent = consent(
            signer,
            "Registration(address participant,string name,uint32 bus,uint8 phase,uint24 limitWatts,"
            "bool sells,uint96 feeNano,uint16 feeShareBps",
            abi.encode(given.participant, keccak256(bytes(given.name)), given.connection, given.fee)
        );
        forms = new Membership.Registration[](1);
        forms[0] = given;
    }

    function registering(Membership.Registration memory given, uint256 signer)
        internal
        view
        returns (bytes memory)
    {
        return abi.encodeCall(Membership.register, (signed(given, signer)));
    }

    function register(uint256 id, bool sells) internal {
        send(OPERATOR, registering(form(id, sells), id));
    }

    function setFee(uint96 amount, uint16 shareBps) internal {
        send(OPERATOR, abi.encodeCall(Opening.publishSettings, ("{}", Fee(amount, shareBps))));
    }

    function leaving(uint256 id, uint256 signer) internal view returns (bytes memory) {
        Consent memory given = consent(signer, "Leave(address participant", abi.encode(key(id)));
        return abi.encodeCall(Membership.leaveMarket, (key(id), given));
    }

    function suspend(uint16 id, bool suspended) internal {
        send(OPERATOR, abi.encodeCall(Membership.suspend, (id, suspended)));
    }

    // Corrections.

    /// @notice With the fee as it stands, or the published one for a first seller.
    function reach(uint256 id, uint32 firstDay, uint32 lastDay, uint256 limitWh, bool sells)
        internal
        view
        returns (Corrections.Reach memory given)
    {
        (given.participant, given.firstDay, given.lastDay) = (key(id), firstDay, lastDay);
        (given.limitWatts, given.sells) = (uint24(4 * limitWh), sells);
        given.fee = sells && !account(id).feeAgreed ? market.feeTerms() : totals(id).fee;
    }

    function signed(Corrections.Reach memory given, uint256 signer)
        internal
        view
        returns (Corrections.Reach[] memory reaches)
    {
        bytes memory dates = abi.encode(given.participant, given.firstDay, given.lastDay);
        given.consent = consent(
            signer,
            "ReachBack(address participant,uint32 firstDay,uint32 lastDay,uint24 limitWatts,"
            "bool sells,uint96 feeNano,uint16 feeShareBps",
            bytes.concat(dates, abi.encode(given.limitWatts, given.sells, given.fee))
        );
        reaches = new Corrections.Reach[](1);
        reaches[0] = given;
    }

    function reaching(Corrections.Reach memory given, uint256 signer)
        internal
        view
        returns (bytes memory)
    {
        return abi.encodeCall(Corrections.reachBack, (signed(given, signer)));
    }

    function reachBack(uint256 id, uint32 firstDay, uint32 lastDay, uint256 limitWh, bool sells)
        internal
    {
        send(OPERATOR, reaching(reach(id, firstDay, lastDay, limitWh, sells), id));
    }

    function loweringFee(uint256 id, uint256 amount) internal view returns (bytes memory) {
        Corrections.Reach memory given = reach(id, 0, 0, 0, false);
        given.fee.amount = uint96(amount);
        return reaching(given, id);
    }

    function approval(Corrections.Adjustment memory given, uint256 signer)
        internal
        view
        returns (Consent memory)
    {
        bytes32 reason = keccak256(bytes(given.reason));
        return consent(
            signer,
            "Adjustment(uint16 account,uint8 kind,uint88 amountNano,bytes32 adjustmentReference,"
            "string reason",
            abi.encode(given.account, given.kind, given.amount, given.adjustmentReference, reason)
        );
    }

    function adjusting(uint16 id, Corrections.AdjustmentKind kind, uint256 amount)
        internal
        view
        returns (bytes memory)
    {
        Corrections.Adjustment memory given =
            Corrections.Adjustment(id, kind, uint88(amount), 0, "A mistake");
        return abi.encodeCall(Corrections.adjust, (given, approval(given, UTILITY)));
    }

    // Keys.

    function acceptance(uint256 id, uint256 next) internal view returns (Keys.Acceptance memory) {
        bytes32 typehash = keccak256("Acceptance(uint16 account,address newKey,uint40 expiry)");
        bytes32 message = keccak256(abi.encode(typehash, id, key(next), block.timestamp));
        return Keys.Acceptance(key(next), uint40(block.timestamp), sign(next, message));
    }

    function changingKey(uint256 id, Keys.Acceptance memory accepted, uint256 signer)
        internal
        view
        returns (bytes memory)
    {
        Consent memory given = consent(
            signer, "KeyChange(address currentKey,address newKey", abi.encode(key(id), accepted.key)
        );
        return abi.encodeCall(Keys.changeKey, (key(id), accepted, given));
    }

    function changeKey(uint256 id, uint256 next) internal {
        send(STRANGER, changingKey(id, acceptance(id, next), id));
        changedKeys[id] = next;
    }

    function delegating(uint256 id, Delegate memory named, uint256 signer)
        internal
        view
        returns (bytes memory)
    {
        Consent memory given = consent(
            signer,
            "Delegation(address participant,address delegate,uint64 dailyLockNano,uint32 lastDay",
            abi.encode(key(id), named)
        );
        return abi.encodeCall(Keys.delegate, (key(id), named, given));
    }

    function recovering(uint16 id, Keys.Acceptance memory accepted, uint256 signer)
        internal
        view
        returns (bytes memory)
    {
        Consent memory given = consent(
            signer, "Recovery(uint16 account,address newKey", abi.encode(id, accepted.key)
        );
        return abi.encodeCall(Keys.beginRecovery, (id, accepted, given));
    }

    function stopping(uint256 id, uint256 signer) internal view returns (bytes memory) {
        Consent memory given =
            consent(signer, "StopRecovery(address participant", abi.encode(key(id)));
        return abi.encodeCall(Keys.stopRecovery, (key(id), given));
    }

    // Money.

    function one(uint16 id, uint256 amount, bytes32 paymentReference)
        internal
        pure
        returns (Funds.Deposit[] memory list)
    {
        list = new Funds.Deposit[](1);
        list[0] = Funds.Deposit(id, uint88(amount), paymentReference);
    }

    function fund(uint16 id, uint256 amount) internal {
        token.mint(address(this), amount);
        Funds(address(market)).deposit(one(id, amount, 0));
    }

    /// @notice The operator records a payment.
    function record(uint16 id, uint256 amount) internal {
        token.mint(key(OPERATOR), amount);
        vm.prank(key(OPERATOR));
        token.approve(address(market), amount);
        send(OPERATOR, abi.encodeCall(Funds.deposit, (one(id, amount, 0))));
    }

    function withdrawal(uint256 id, address to, uint256 amount)
        internal
        view
        returns (Consent memory)
    {
        return consent(
            id,
            "Withdrawal(address holder,address to,uint88 amountNano",
            abi.encode(key(id), to, amount)
        );
    }

    function withdrawing(uint256 id, address to, uint256 amount)
        internal
        view
        returns (bytes memory)
    {
        return abi.encodeCall(
            Funds.withdraw, (key(id), to, uint88(amount), withdrawal(id, to, amount))
        );
    }

    function withdraw(uint256 id, uint256 amount) internal {
        send(STRANGER, withdrawing(id, key(STRANGER), amount));
    }

    function listOf(uint16 id) internal pure returns (uint16[] memory ids) {
        ids = new uint16[](1);
        ids[0] = id;
    }

    function everyone() internal view returns (uint16[] memory ids) {
        ids = new uint16[](market.participantCount());
        for (uint16 i = 0; i < ids.length; ++i) {
            ids[i] = i + 1;
        }
    }

    /// @notice Twice, as debts help the utility to pay credits.
    function collectAll() internal {
        Funds(address(market)).collect(everyone());
        Funds(address(market)).collect(everyone());
    }

    function collect(uint16 id) internal {
        Funds(address(market)).collect(listOf(id));
    }
}
