// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

// The layouts of docs/contracts.md, written without the contracts' own libraries.

uint256 constant BUY_ATO = 0;
uint256 constant BUY = 1;
uint256 constant SELL_ATO = 2;
uint256 constant SELL = 3;

function order(uint256 slot, uint256 kind, uint256 wh, uint256 limit) pure returns (bytes memory) {
    return abi.encodePacked(uint8(slot), uint8(kind), uint32(limit), uint24(wh));
}

function trade(uint256 buyer, uint256 seller, uint256 wh, uint256 rate)
    pure
    returns (bytes memory)
{
    return abi.encodePacked(uint16(buyer), uint16(seller), uint24(wh), uint32(rate));
}

function reading(uint256 id, uint256 imported, uint256 exported) pure returns (bytes memory) {
    return abi.encodePacked(uint16(id), uint24(imported), uint24(exported));
}

/// @notice The big-endian number in `size` bytes at `offset`.
function field(bytes memory data, uint256 offset, uint256 size) pure returns (uint256 value) {
    for (uint256 i = 0; i < size; ++i) {
        value = value * 256 + uint8(data[offset + i]);
    }
}

function err(bytes4 selector) pure returns (bytes memory) {
    return abi.encodePacked(selector);
}

function err(bytes4 selector, uint256 a) pure returns (bytes memory) {
    return abi.encodePacked(selector, a);
}

function err(bytes4 selector, uint256 a, uint256 b) pure returns (bytes memory) {
    return abi.encodePacked(selector, a, b);
}
