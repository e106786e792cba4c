// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC1271} from "@openzeppelin/contracts/interfaces/IERC1271.sol";
import {IERC7913SignatureVerifier} from "@openzeppelin/contracts/interfaces/IERC7913.sol";
import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";
import {MessageHashUtils} from "@openzeppelin/contracts/utils/cryptography/MessageHashUtils.sol";
import {Consent, Delegate} from "../Types.sol";

/// @notice Who is in the market, which key speaks for each, and how a key signs.
/// @dev Members are numbered from 1, and no number is used twice. The three roles are accounts
/// too, so that keys and funds work one way for all. A key holds one account, once.
abstract contract Accounts {
    struct Account {
        uint88 free;
        bool seated; // counts towards the most members at a time
        bool feeAgreed;
        bool keyHeld; // by the operator, as it says
        uint128 payments; // the operator's deposits for it; here, as they change with `free`
        address key;
        uint64 nonce;
        string name;
    }

    struct Recovery {
        address key;
        uint40 effectiveAt;
    }

    uint16 internal constant OPERATOR = 0xffff;
    uint16 internal constant UTILITY = 0xfffe;
    uint16 internal constant ORACLE = 0xfffd;
    uint16 internal constant RETIRED = 0xfffc;
    // A slot in which all of them trade and are capped, or are restated, fits one transaction.
    // slither-disable-next-line unused-state
    uint256 internal constant SEATS = 1200;
    uint256 private constant PASSKEY_SIZE = 64;
    uint256 private constant ECDSA_SIZE = 65;
    // What a contract may spend on one signature. A passkey takes about 400,000.
    uint256 private constant SIGNATURE_GAS = 1_000_000;
    bytes32 private constant DOMAIN_TYPEHASH = keccak256(
        "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"
    );

    // slither-disable-start uninitialized-state,unused-state,constable-states,immutable-states
    uint16 internal _participantCount;
    uint16 internal _seated;
    address internal _passkeyVerifier;
    mapping(address key => uint16) internal _idOf;
    mapping(uint256 id => Account) internal _accounts;
    mapping(bytes32 nameHash => uint256 id) internal _idOfName;
    mapping(uint256 id => Delegate) internal _delegates;
    mapping(uint256 id => Recovery) internal _recoveries;
    // slither-disable-end uninitialized-state,unused-state,constable-states,immutable-states

    event KeyChanged(uint16 indexed account, address key);

    error NotOperator();
    error NotOracle();
    error UnknownAccount();
    error KeyInUse(address key);
    error BadSignature();
    error WrongNonce(uint256 expected);
    error Expired();
    error TooLittleGas();

    modifier onlyOperator() {
        require(_idOf[msg.sender] == OPERATOR, NotOperator());
        _;
    }

    modifier onlyOracle() {
        require(_idOf[msg.sender] == ORACLE, NotOracle());
        _;
    }

    function _accountOf(address key) internal view returns (uint16 id) {
        id = _idOf[key];
        require(id != 0 && id != RETIRED, UnknownAccount());
    }

    function _participantOf(address key) internal view returns (uint16 id) {
        id = _idOf[key];
        require(_isParticipant(id), UnknownAccount());
    }

    function _isParticipant(uint256 id) internal view returns (bool) {
        return id != 0 && id <= _participantCount;
    }

    function _setKey(uint16 id, address key) internal {
        _requireUnused(key);
        address previous = _accounts[id].key;
        // An old key never returns, so nothing that it signed can be replayed.
        if (previous != address(0)) _idOf[previous] = RETIRED;
        _idOf[key] = id;
        (_accounts[id].key, _accounts[id].keyHeld) = (key, false);
        emit KeyChanged(id, key);
    }

    function _requireUnused(address key) internal view {
        require(key != address(0) && _idOf[key] == 0, KeyInUse(key));
    }

    /// @notice Uses up the account's next nonce on a message that its key agrees to.
    /// @param fields The message's type hash and fields, but for the nonce and expiry that end it.
    function _authorise(uint16 id, bytes memory fields, Consent calldata consent) internal {
        Account storage account = _accounts[id];
        require(consent.nonce == account.nonce, WrongNonce(account.nonce));
        require(block.timestamp <= consent.expiry, Expired());
        ++account.nonce;
        bytes32 structHash =
            keccak256(bytes.concat(fields, abi.encode(consent.nonce, consent.expiry)));
        bool agreed = consent.signature.length == 0
            ? msg.sender == account.key
            : _isSignedBy(account.key, structHash, consent.signature);
        require(agreed, BadSignature());
    }

    // slither-disable-start incorrect-equality
    function _isSignedBy(address key, bytes32 structHash, bytes calldata signature)
        internal
        view
        returns (bool)
    {
        // OpenZeppelin's EIP712 would bind to the address of a part, and not to the market's.
        bytes32 domain = keccak256(
            abi.encode(DOMAIN_TYPEHASH, keccak256("Peerwatt"), keccak256("2"), block.chainid, this)
        );
        bytes32 digest = MessageHashUtils.toTypedDataHash(domain, structHash);
        if (_isPasskey(key, signature)) {
            return _confirms(
                _passkeyVerifier,
                abi.encodeCall(
                    IERC7913SignatureVerifier.verify,
                    (signature[:PASSKEY_SIZE], digest, signature[PASSKEY_SIZE:])
                )
            );
        }
        // First, as an ordinary key keeps its say when it delegates to code (EIP-7702).
        // slither-disable-next-line unused-return
        (address recovered, ECDSA.RecoverError failure,) =
            ECDSA.tryRecoverCalldata(digest, signature);
        if (failure == ECDSA.RecoverError.NoError && recovered == key) return true;
        return key.code.length != 0
            && _confirms(key, abi.encodeCall(IERC1271.isValidSignature, (digest, signature)));
    }

    /// @dev A passkey has no address of its own, so it goes by one made from its public key,
    /// with which each of its signatures begins.
    function _isPasskey(address key, bytes calldata signature) internal pure returns (bool) {
        if (signature.length <= ECDSA_SIZE) return false;
        bytes32 hash = keccak256(bytes.concat("passkey", signature[:PASSKEY_SIZE]));
        return key == address(uint160(uint256(hash)));
    }

    /// @notice Whether `checker` answers with the question's selector, as both standards ask.
    /// @dev OpenZeppelin's checker passes on all gas, so one wallet could use up a whole batch's.
    function _confirms(address checker, bytes memory question) private view returns (bool yes) {
        bytes32 expected = bytes4(question);
        // A call keeps back a 64th, and costs some gas itself.
        bool ample = gasleft() > SIGNATURE_GAS + SIGNATURE_GAS / 32;
        assembly ("memory-safe") {
            yes := staticcall(SIGNATURE_GAS, checker, add(question, 32), mload(question), 0, 32)
            yes := and(yes, and(gt(returndatasize(), 31), eq(mload(0), expected)))
        }
        // A check that was starved of gas must not pass for a forgery.
        require(yes || ample, TooLittleGas());
    }
    // slither-disable-end incorrect-equality
}
