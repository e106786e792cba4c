// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Base64} from "@openzeppelin/contracts/utils/Base64.sol";
import {Consent, Delegate} from "../../src/v3/Types.sol";
import {Accounts} from "../../src/v3/base/Accounts.sol";
import {Funds} from "../../src/v3/parts/Funds.sol";
import {Offers} from "../../src/v3/parts/Offers.sol";
import {BUY, err, order} from "../shared/Packing.sol";
import {vm} from "../shared/Vm.sol";
import {Wallet} from "../shared/Wallet.sol";
import {Fixture} from "./support/Fixture.sol";

/// @notice A contract wallet (ERC-1271), whose signature is the hash that it approves.
contract EchoWallet {
    function isValidSignature(bytes32 hash, bytes calldata signature)
        external
        pure
        returns (bytes4)
    {
        require(signature.length != 1, "out of order");
        return bytes32(signature) == hash ? this.isValidSignature.selector : bytes4(0);
    }
}

/// @notice Answers every call in the same way.
contract FixedAnswer {
    enum Way {
        Reverting,
        TooShort,
        Endless
    }

    Way private immutable _way;

    constructor(Way way) {
        _way = way;
    }

    fallback() external {
        (bytes4 yes, Way way) = (EchoWallet.isValidSignature.selector, _way);
        while (way == Way.Endless) {}
        assembly {
            mstore(0, yes)
            if way { return(0, 31) }
            revert(0, 32)
        }
    }
}

/// @notice ANN is a passkey, BEN a contract wallet, and SAM an ordinary key.
contract SignaturesTest is Fixture {
    uint256 constant P256_ORDER =
        0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551;
    bytes badSignature = err(Accounts.BadSignature.selector);
    address wallet = address(new EchoWallet());
    uint256 passkey = 1; // the private key that signs
    bytes1 flags = 0x05; // the user is present and verified

    function setUp() public {
        deploy();
        populate();
    }

    function key(uint256 id) internal view override returns (address) {
        if (id == ANN) {
            return address(uint160(uint256(keccak256(bytes.concat("passkey", _publicKey(1))))));
        }
        return id == BEN ? wallet : super.key(id);
    }

    function sign(uint256 id, bytes32 message) internal view override returns (bytes memory) {
        bytes32 digest = Wallet.digest("2", address(market), message);
        if (id == ANN) return bytes.concat(_publicKey(passkey), _assertion(digest));
        return id == BEN ? abi.encode(digest, 0, 0) : super.sign(id, message);
    }

    function test_APasskeyDoesAllThatAMemberDoes() public {
        _doesEverything(ANN);
    }

    function test_AContractWalletDoesAllThatAMemberDoes() public {
        _doesEverything(BEN);
    }

    function test_NoKindOfSignatureServesAnotherMessageChainOrMarket() public {
        for (uint256 id = ANN; id <= SAM; ++id) {
            Consent memory given = withdrawal(id, key(SUE), 1);
            refuses(STRANGER, _withdrawing(id, 2, given), badSignature);
            uint256 chain = block.chainid;
            vm.chainId(chain + 1);
            refuses(STRANGER, _withdrawing(id, 1, given), badSignature);
            vm.chainId(chain);
        }
        bytes memory call = withdrawing(SAM, key(SAM), 1);
        deploy();
        populate();
        refuses(STRANGER, call, badSignature);
    }

    function test_AnotherPasskeyHasNoSay() public {
        passkey = 2;
        refuses(STRANGER, leaving(ANN, ANN), badSignature);
    }

    function test_APasskeyMustVerifyItsUser() public {
        flags = 0x01;
        refuses(STRANGER, leaving(ANN, ANN), badSignature);
    }

    function test_ASignatureCutShortIsRefusedLikeAnyOther() public {
        uint8[5] memory lengths = [1, 63, 64, 65, 66];
        for (uint256 i = 0; i < lengths.length; ++i) {
            Consent memory given = withdrawal(ANN, key(SUE), 1);
            (bytes memory signature, uint256 length) = (given.signature, lengths[i]);
            assembly {
                mstore(signature, length)
            }
            refuses(STRANGER, _withdrawing(ANN, 1, given), badSignature);
            // Up to an ordinary signature's length no contract is asked, so little gas serves.
            (, bytes memory reason) =
                address(market).call{gas: 200_000}(_withdrawing(ANN, 1, given));
            vm.assertEq(reason, length > 65 ? err(Accounts.TooLittleGas.selector) : badSignature);
            refuses(STRANGER, _withdrawing(BEN, 1, given), badSignature);
        }
    }

    /// @dev As number 256, since a short answer is filled up with the last byte of that number.
    function test_AWalletMustReturnItsWholeAnswer() public {
        deploy();
        setCounts(255, 0);
        register(BEN, false);
        vm.etch(wallet, address(new FixedAnswer(FixedAnswer.Way.Reverting)).code);
        refuses(STRANGER, leaving(BEN, BEN), badSignature);
        vm.etch(wallet, address(new FixedAnswer(FixedAnswer.Way.TooShort)).code);
        refuses(STRANGER, leaving(BEN, BEN), badSignature);
    }

    function test_ADelegateThatNeverAnswersCostsABatchOnlyItsAllowance() public {
        address endless = address(new FixedAnswer(FixedAnswer.Way.Endless));
        send(STRANGER, delegating(SAM, Delegate(endless, 1, DAY), SAM));
        open(usualTerms(0));
        Offers.Offer[] memory batch = new Offers.Offer[](2);
        (batch[0], batch[1]) =
        (signedOffer(DAY, SAM, 1, "", SUE), signedOffer(DAY, SUE, 1, "", SUE));
        Offers(address(market)).submitOffers{gas: 4_000_000}(DAY, batch);
        vm.assertEq(
            abi.encode(market.stakeOf(DAY, SAM).nonce, market.stakeOf(DAY, SUE).nonce),
            abi.encode(0, 1)
        );
    }

    function test_ACheckThatIsStarvedOfGasIsNotTakenForAForgery() public {
        vm.etch(wallet, address(new FixedAnswer(FixedAnswer.Way.Endless)).code);
        bytes memory call = leaving(BEN, BEN);
        (, bytes memory reason) = address(market).call{gas: 1_050_000}(call);
        vm.assertEq(reason, err(Accounts.TooLittleGas.selector));
        (, reason) = address(market).call{gas: 1_120_000}(call);
        vm.assertEq(reason, badSignature);
    }

    function test_ACheckThatSucceedsNeedsNoGasToSpare() public {
        (bool accepted,) = address(market).call{gas: 200_000}(leaving(BEN, BEN));
        vm.assertTrue(accepted, "refused");
    }

    function test_OnlyAPasskeyCannotWithdrawToItself() public {
        refuses(STRANGER, withdrawing(ANN, key(ANN), 1), err(Funds.BadDestination.selector));
        send(STRANGER, withdrawing(BEN, key(BEN), 1));
        send(STRANGER, withdrawing(SAM, key(SAM), 1));
    }

    function test_AnOrdinaryKeyKeepsItsSayWhenItHasCode() public {
        vm.etch(key(SAM), wallet.code);
        withdraw(SAM, 1);
        vm.assertEq(free(SAM), FUNDS - 1);
    }

    function test_AKeyThatSendsTheTransactionNeedsNoSignature() public {
        bytes memory call = _withdrawing(SAM, 1, Consent(1, GATE, ""));
        refuses(SUE, call, badSignature);
        send(SAM, call);
        refuses(SAM, call, err(Accounts.WrongNonce.selector, 2));
    }

    function _doesEverything(uint16 id) private {
        open(usualTerms(0));
        offer(DAY, id, order(0, BUY, 10, 300));
        withdraw(id, 5);
        vm.assertEq(free(id), FUNDS - 3200 - 5);
        send(STRANGER, delegating(id, Delegate(key(SUE), 1, DAY), id));
        send(OPERATOR, recovering(id, acceptance(id, 100), UTILITY));
        send(STRANGER, stopping(id, id));
        send(STRANGER, leaving(id, id));
        send(STRANGER, changingKey(id, acceptance(id, 101), id));
        vm.assertEq(account(id).nonce, 6);
    }

    function _withdrawing(uint256 id, uint88 amount, Consent memory given)
        private
        view
        returns (bytes memory)
    {
        return abi.encodeCall(Funds.withdraw, (key(id), key(SUE), amount, given));
    }

    function _publicKey(uint256 privateKey) private pure returns (bytes memory) {
        (uint256 x, uint256 y) = vm.publicKeyP256(privateKey);
        return abi.encode(x, y);
    }

    function _assertion(bytes32 digest) private view returns (bytes memory) {
        string memory client = string.concat(
            '{"type":"webauthn.get","challenge":"', Base64.encodeURL(abi.encode(digest)), '"}'
        );
        bytes memory authenticator = abi.encodePacked(sha256("localhost"), flags, uint32(0));
        (bytes32 r, bytes32 s) =
            vm.signP256(passkey, sha256(bytes.concat(authenticator, sha256(bytes(client)))));
        if (uint256(s) > P256_ORDER / 2) s = bytes32(P256_ORDER - uint256(s));
        return abi.encode(r, s, 23, 1, authenticator, client);
    }
}
