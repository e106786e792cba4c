// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Consent, Delegate} from "../Types.sol";
import {Calendar} from "../base/Calendar.sol";

/// @notice Delegates, and moving an account to another key, which must always accept it.
contract Keys is Calendar {
    /// @notice A key's agreement to hold one account. It is good once, as a key is.
    struct Acceptance {
        address key;
        uint40 expiry;
        bytes signature;
    }

    uint256 private constant RECOVERY_DELAY = 14 days;

    bytes32 private constant ACCEPTANCE_TYPEHASH =
        keccak256("Acceptance(uint16 account,address newKey,uint40 expiry)");
    bytes32 private constant KEY_CHANGE_TYPEHASH =
        keccak256("KeyChange(address currentKey,address newKey,uint64 nonce,uint40 expiry)");
    bytes32 private constant DELEGATION_TYPEHASH = keccak256(
        "Delegation(address participant,address delegate,uint64 dailyLockNano,uint32 lastDay,uint64 nonce,uint40 expiry)"
    );
    bytes32 private constant RECOVERY_TYPEHASH =
        keccak256("Recovery(uint16 account,address newKey,uint64 nonce,uint40 expiry)");
    bytes32 private constant STOP_TYPEHASH =
        keccak256("StopRecovery(address participant,uint64 nonce,uint40 expiry)");

    event KeyAccepted(uint16 indexed account, Acceptance acceptance);
    event KeyHandedOver(uint16 indexed account, address key, Consent consent);
    /// @notice The operator says that it holds this key. That ends with the next `KeyChanged`.
    event KeyHeld(uint16 indexed participant, address key);
    event Delegated(uint16 indexed participant, Delegate delegate, Consent consent);
    /// @param consent The utility's.
    event RecoveryBegun(
        uint16 indexed participant, address key, uint40 effectiveAt, Consent consent
    );
    event RecoveryStopped(uint16 indexed participant, Consent consent);

    error NoRecovery();
    error RecoveryNotDue();

    function changeKey(address key, Acceptance calldata acceptance, Consent calldata consent)
        external
    {
        uint16 id = _accountOf(key);
        _authorise(id, abi.encode(KEY_CHANGE_TYPEHASH, key, acceptance.key), consent);
        _accept(id, acceptance);
        emit KeyHandedOver(id, acceptance.key, consent);
        _move(id, acceptance.key);
    }

    function replaceOracle(Acceptance calldata acceptance) external onlyOperator {
        _accept(ORACLE, acceptance);
        _setKey(ORACLE, acceptance.key);
    }

    /// @notice Records that the operator holds the keys of these members, who agreed on paper.
    function noteHeldKeys(uint16[] calldata participants) external onlyOperator {
        for (uint256 i = 0; i < participants.length; ++i) {
            require(_isParticipant(participants[i]), UnknownAccount());
            Account storage account = _accounts[participants[i]];
            account.keyHeld = true;
            emit KeyHeld(participants[i], account.key);
        }
    }

    /// @notice Names the member's one delegate. A key of 0 revokes it; its live offers stand.
    function delegate(address participant, Delegate calldata given, Consent calldata consent)
        external
    {
        uint16 id = _participantOf(participant);
        _authorise(id, abi.encode(DELEGATION_TYPEHASH, participant, given), consent);
        _delegates[id] = given;
        emit Delegated(id, given, consent);
    }

    /// @notice Starts the wait after which a member's account moves to a new key.
    /// @param consent The utility's, so that the operator cannot do this alone.
    function beginRecovery(
        uint16 participant,
        Acceptance calldata acceptance,
        Consent calldata consent
    ) external onlyOperator {
        require(_isParticipant(participant), UnknownAccount());
        _authorise(UTILITY, abi.encode(RECOVERY_TYPEHASH, participant, acceptance.key), consent);
        _accept(participant, acceptance);
        uint40 effectiveAt = uint40(block.timestamp + RECOVERY_DELAY);
        _recoveries[participant] = Recovery(acceptance.key, effectiveAt);
        emit RecoveryBegun(participant, acceptance.key, effectiveAt, consent);
    }

    function stopRecovery(address participant, Consent calldata consent) external {
        uint16 id = _participantOf(participant);
        require(_recoveries[id].key != address(0), NoRecovery());
        _authorise(id, abi.encode(STOP_TYPEHASH, participant), consent);
        delete _recoveries[id];
        emit RecoveryStopped(id, consent);
    }

    function finishRecovery(uint16 participant) external {
        Recovery memory recovery = _recoveries[participant];
        require(recovery.key != address(0), NoRecovery());
        require(block.timestamp >= recovery.effectiveAt, RecoveryNotDue());
        _move(participant, recovery.key);
    }

    function _accept(uint16 id, Acceptance calldata acceptance) private {
        _requireUnused(acceptance.key);
        require(block.timestamp <= acceptance.expiry, Expired());
        bytes32 structHash =
            keccak256(abi.encode(ACCEPTANCE_TYPEHASH, id, acceptance.key, acceptance.expiry));
        require(_isSignedBy(acceptance.key, structHash, acceptance.signature), BadSignature());
        emit KeyAccepted(id, acceptance);
    }

    /// @dev Whoever had the old key may have named the delegate, so that goes with it.
    function _move(uint16 id, address key) private {
        delete _delegates[id];
        delete _recoveries[id];
        _setKey(id, key);
    }
}
