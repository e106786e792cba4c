// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";
import {MessageHashUtils} from "@openzeppelin/contracts/utils/cryptography/MessageHashUtils.sol";
import {FeeTerms} from "./Types.sol";

/// @notice Who is in the market and which key speaks for each.
/// @dev Participants are numbered from 1. The three roles are accounts too, so that keys and
/// funds work one way for all. A key holds one account, once.
abstract contract Accounts {
    struct Account {
        // `limitWatts` keeps this word non-zero, so a first debt costs a slot no extra gas.
        uint96 free;
        int88 debt; // to the utility; negative where the utility owes a credit
        uint32 limitWatts;
        bool sells;
        bool suspended; // from selling
        bool feeFromDeposit;
        uint16 feeShareBps;
        address key;
        uint96 feeDue;
        uint32 bus;
        string name;
    }

    struct Registration {
        address participant;
        string name;
        uint32 bus;
        uint32 limitWatts;
        bool sells;
        bytes signature;
    }

    uint16 internal constant OPERATOR = 0xffff;
    uint16 internal constant UTILITY = 0xfffe;
    uint16 internal constant ORACLE = 0xfffd;
    uint16 private constant RETIRED = 0xfffc;
    // A slot in which all of them trade and are capped still fits one transaction.
    uint256 private constant MAX_PARTICIPANTS = 1200;
    uint256 private constant MAX_NAME_BYTES = 64;

    bytes32 private constant DOMAIN_TYPEHASH = keccak256(
        "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"
    );
    bytes32 private constant REGISTRATION_TYPEHASH = keccak256(
        "Registration(address participant,string name,uint32 bus,uint32 limitWatts,bool sells,uint96 feeNano,bool feeFromDeposit,uint16 feeShareBps)"
    );
    bytes32 private constant KEY_CHANGE_TYPEHASH =
        keccak256("KeyChange(address currentKey,address newKey)");

    uint16 public participantCount;
    /// @notice What a participant who registers to sell from now on must sign for.
    FeeTerms public feeTerms;
    mapping(address key => uint16) public idOf;
    mapping(uint256 id => Account) internal _accounts;
    mapping(bytes32 nameHash => uint256 id) private _idOfName;

    /// @param fee What this registration adds to the participant's dues, if anything.
    event Registered(uint16 indexed participant, Registration registration, FeeTerms fee);
    event KeyChanged(uint16 indexed account, address key);
    event Suspended(uint16 indexed participant, bool suspended);

    error NotOperator();
    error NotOracle();
    error UnknownAccount();
    error KeyInUse(address key);
    error BadSignature();
    error BadName();
    error NameTaken();
    error LimitTooLow();
    error MarketFull();
    error NotAnUpgrade();

    modifier onlyOperator() {
        require(idOf[msg.sender] == OPERATOR, NotOperator());
        _;
    }

    modifier onlyOracle() {
        require(idOf[msg.sender] == ORACLE, NotOracle());
        _;
    }

    constructor(address operator, address utility, address oracle) {
        _setKey(OPERATOR, operator);
        _setKey(UTILITY, utility);
        _setKey(ORACLE, oracle);
    }

    /// @notice Registers participants, each of whom has signed for its limit and its fee.
    /// A participant may register again to raise its limit or to start selling.
    function register(Registration[] calldata registrations) external onlyOperator {
        for (uint256 i = 0; i < registrations.length; ++i) {
            _register(registrations[i]);
        }
    }

    /// @notice Hands the caller's account to `newKey`, whose signature shows that it is held.
    function changeKey(address newKey, bytes memory signature) external {
        bytes32 structHash = keccak256(abi.encode(KEY_CHANGE_TYPEHASH, msg.sender, newKey));
        require(_isSignedBy(newKey, structHash, signature), BadSignature());
        _setKey(_callerId(), newKey);
    }

    /// @notice Refuses a participant's later offers that sell, or takes them again. Its live
    /// offers stand, and it can still buy and withdraw.
    function suspend(uint16 participant, bool suspended) external onlyOperator {
        require(_isParticipant(participant), UnknownAccount());
        _accounts[participant].suspended = suspended;
        emit Suspended(participant, suspended);
    }

    function replaceOracle(address newKey) external onlyOperator {
        _setKey(ORACLE, newKey);
    }

    function _callerId() internal view returns (uint16 id) {
        id = idOf[msg.sender];
        require(_accounts[id].key == msg.sender, UnknownAccount());
    }

    function _isParticipant(uint256 id) internal view returns (bool) {
        return id != 0 && id <= participantCount;
    }

    function _isSignedBy(address key, bytes32 structHash, bytes memory signature)
        internal
        view
        returns (bool)
    {
        // OpenZeppelin's EIP712 base contract would take the market past the code size limit.
        bytes32 domain = keccak256(
            abi.encode(DOMAIN_TYPEHASH, keccak256("Peerwatt"), keccak256("1"), block.chainid, this)
        );
        bytes32 digest = MessageHashUtils.toTypedDataHash(domain, structHash);
        // slither-disable-next-line unused-return
        (address signer, ECDSA.RecoverError failure,) = ECDSA.tryRecover(digest, signature);
        return failure == ECDSA.RecoverError.NoError && signer == key;
    }

    function _register(Registration memory registration) private {
        bytes32 nameHash = keccak256(bytes(registration.name));
        uint16 id = idOf[registration.participant];
        if (_isParticipant(id)) {
            require(
                _idOfName[nameHash] == id && _isUpgrade(_accounts[id], registration), NotAnUpgrade()
            );
        } else {
            id = _enrol(registration, nameHash);
        }

        Account storage account = _accounts[id];
        FeeTerms memory fee = FeeTerms(0, false, 0);
        if (registration.sells && !account.sells) {
            fee = feeTerms;
            account.sells = true;
            account.feeDue = fee.amount;
            account.feeFromDeposit = fee.fromDeposit;
            account.feeShareBps = fee.shareBps;
        }
        account.limitWatts = registration.limitWatts;

        bytes32 structHash = keccak256(
            abi.encode(
                REGISTRATION_TYPEHASH,
                registration.participant,
                nameHash,
                registration.bus,
                registration.limitWatts,
                registration.sells,
                fee
            )
        );
        require(
            _isSignedBy(registration.participant, structHash, registration.signature),
            BadSignature()
        );
        emit Registered(id, registration, fee);
    }

    function _enrol(Registration memory registration, bytes32 nameHash)
        private
        returns (uint16 id)
    {
        uint256 nameBytes = bytes(registration.name).length;
        require(nameBytes != 0 && nameBytes <= MAX_NAME_BYTES, BadName());
        require(_idOfName[nameHash] == 0, NameTaken());
        require(registration.limitWatts >= 4, LimitTooLow()); // 1 Wh in a slot
        require(participantCount < MAX_PARTICIPANTS, MarketFull());
        id = ++participantCount;
        _idOfName[nameHash] = id;
        _accounts[id].name = registration.name;
        _accounts[id].bus = registration.bus;
        _setKey(id, registration.participant);
    }

    /// @dev Only ever granting more keeps live offers valid, and makes an old signature useless.
    function _isUpgrade(Account storage account, Registration memory registration)
        private
        view
        returns (bool)
    {
        uint256 limit = account.limitWatts;
        if (registration.bus != account.bus || registration.limitWatts < limit) return false;
        if (registration.sells == account.sells) return registration.limitWatts != limit;
        return registration.sells;
    }

    function _setKey(uint16 id, address key) private {
        require(key != address(0) && idOf[key] == 0, KeyInUse(key));
        address previous = _accounts[id].key;
        // An old key never returns, so nothing that it signed can be replayed.
        if (previous != address(0)) idOf[previous] = RETIRED;
        idOf[key] = id;
        _accounts[id].key = key;
        emit KeyChanged(id, key);
    }
}
