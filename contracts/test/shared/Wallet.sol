// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {SELL_ATO, field} from "./Packing.sol";
import {vm} from "./Vm.sol";

/// @notice EIP-712 as a wallet does it, and the offer, which every version signs alike.
library Wallet {
    string private constant ORDER =
        "Order(uint8 slot,string time,string side,uint32 wattHours,bool atTheOpen,uint32 limitMicroPerKwh)";

    function digest(bytes memory version, address market, bytes32 message)
        public
        view
        returns (bytes32)
    {
        bytes32 typehash = keccak256(
            "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"
        );
        bytes32 domain = keccak256(
            abi.encode(typehash, keccak256("Peerwatt"), keccak256(version), block.chainid, market)
        );
        return keccak256(abi.encodePacked(hex"1901", domain, message));
    }

    function sign(uint256 key, bytes32 hash) public pure returns (bytes memory) {
        (uint8 v, bytes32 r, bytes32 s) = vm.sign(key, hash);
        return abi.encodePacked(r, s, v);
    }

    function offer(address owner, uint32 day, bytes32 terms, uint64 nonce, bytes32 ordersHash)
        public
        pure
        returns (bytes32)
    {
        bytes memory types = abi.encodePacked(
            "Offer(address participant,uint32 day,bytes32 terms,uint64 nonce,Order[] orders)", ORDER
        );
        return keccak256(abi.encode(keccak256(types), owner, day, terms, nonce, ordersHash));
    }

    /// @notice For a day on which the clocks do not change.
    function orders(bytes memory packed) public pure returns (bytes32) {
        bytes32[] memory hashes = new bytes32[](packed.length / 9);
        for (uint256 i = 0; i < hashes.length; ++i) {
            uint256 slot = field(packed, 9 * i, 1);
            string memory time = string.concat(_padded(slot / 4), ":", _padded(slot % 4 * 15));
            hashes[i] = orderAt(packed, 9 * i, time);
        }
        return keccak256(abi.encodePacked(hashes));
    }

    function orderAt(bytes memory packed, uint256 offset, string memory time)
        public
        pure
        returns (bytes32)
    {
        uint256 kind = field(packed, offset + 1, 1);
        bytes memory when =
            abi.encode(keccak256(bytes(ORDER)), field(packed, offset, 1), keccak256(bytes(time)));
        bytes memory what = abi.encode(
            kind < SELL_ATO ? keccak256("buy") : keccak256("sell"),
            field(packed, offset + 6, 3),
            kind % 2 == 0,
            field(packed, offset + 2, 4)
        );
        return keccak256(bytes.concat(when, what));
    }

    function _padded(uint256 number) private pure returns (string memory) {
        return string.concat(number < 10 ? "0" : "", vm.toString(number));
    }
}
