// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {TestToken} from "../../src/shared/TestToken.sol";
import {Vm, vm} from "./Vm.sol";

/// @notice The people, the calendar and the means of sending that every version's tests share.
abstract contract Bench {
    uint16 constant OPERATOR = 0xffff;
    uint16 constant UTILITY = 0xfffe;
    uint16 constant ORACLE = 0xfffd;
    uint16 constant STRANGER = 0x7777;
    uint16 constant ANN = 1; // buys
    uint16 constant BEN = 2; // buys
    uint16 constant SAM = 3; // sells
    uint16 constant SUE = 4; // sells

    uint32 constant DAY = 20270116;
    uint40 constant START = 1_800_057_600;
    uint40 constant GATE = START - 6 hours;
    uint40 constant SETTLE_BY = START + 1 hours;
    uint40 constant READ_BY = START + 7 days;

    uint32 constant MAX_RATE = 40;
    uint32 constant LIMIT_WH = 1000;
    uint96 constant FUNDS = 10_000_000;

    TestToken token;
    uint32 retailCeiling = 1000;
    mapping(uint256 id => uint256) changedKeys;
    mapping(uint32 day => mapping(uint256 id => bytes)) liveOrders;

    function create(string memory name, bytes memory arguments) internal returns (address created) {
        string memory json = vm.readFile(string.concat("../ledger/artifacts/", name, ".json"));
        bytes memory code = bytes.concat(vm.parseJsonBytes(json, ".bytecode"), arguments);
        assembly {
            created := create(0, add(code, 32), mload(code))
            if iszero(created) {
                returndatacopy(0, 0, returndatasize())
                revert(0, returndatasize())
            }
        }
    }

    function target() internal view virtual returns (address market);

    /// @dev Set `token` first for any other than the test token.
    function begin() internal {
        vm.warp(GATE - 1 hours);
        if (address(token) == address(0)) {
            token = TestToken(create("v1/TestToken", abi.encode("THB")));
        }
    }

    /// @param later Days after `DAY`, until February 2028.
    function dayAfter(uint32 later) internal pure returns (uint32) {
        uint8[12] memory lengths = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
        (uint32 month, uint32 date) = (0, DAY % 100 + later);
        for (; date > lengths[month % 12]; ++month) {
            date -= lengths[month % 12];
        }
        return (DAY / 10_000 + month / 12) * 10_000 + (month % 12 + 1) * 100 + date;
    }

    /// @dev An account's first private key is its number.
    function secret(uint256 id) internal view returns (uint256) {
        return changedKeys[id] == 0 ? id : changedKeys[id];
    }

    function key(uint256 id) internal view virtual returns (address) {
        return vm.addr(secret(id));
    }

    function send(uint256 sender, bytes memory data) internal {
        vm.prank(key(sender));
        (bool accepted, bytes memory reason) = target().call(data);
        if (accepted) return;
        assembly {
            revert(add(reason, 32), mload(reason))
        }
    }

    function refuses(uint256 sender, bytes memory data, bytes memory expected) internal {
        vm.prank(key(sender));
        (bool accepted, bytes memory reason) = target().call(data);
        vm.assertTrue(!accepted, "the market accepted the call");
        vm.assertEq(reason, expected);
    }

    /// @notice The data of each event of this kind since `vm.recordLogs`, joined.
    function logged(bytes32 kind) internal returns (bytes memory data) {
        Vm.Log[] memory logs = vm.getRecordedLogs();
        for (uint256 i = 0; i < logs.length; ++i) {
            if (logs[i].topics[0] == kind) data = bytes.concat(data, logs[i].data);
        }
    }
}
