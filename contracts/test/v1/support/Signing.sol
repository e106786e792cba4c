// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Accounts} from "../../../src/v1/Accounts.sol";
import {FeeTerms} from "../../../src/v1/Types.sol";
import {field, SELL_ATO} from "./Packing.sol";
import {vm} from "../../shared/Vm.sol";

/// @notice EIP-712 as a wallet does it.
library Signing {
    string private constant ORDER =
        "Order(uint8 slot,string time,string side,uint32 wattHours,bool atTheOpen,uint32 limitMicroPerKwh)";
    string private constant READING = "Reading(uint16 participant,uint32 importWh,uint32 exportWh)";

    function sign(uint256 key, address market, bytes32 message) public view returns (bytes memory) {
        bytes32 typehash = keccak256(
            "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"
        );
        bytes32 domain = keccak256(
            abi.encode(typehash, keccak256("Peerwatt"), keccak256("1"), block.chainid, market)
        );
        (uint8 v, bytes32 r, bytes32 s) =
            vm.sign(key, keccak256(abi.encodePacked(hex"1901", domain, message)));
        return abi.encodePacked(r, s, v);
    }

    function registration(Accounts.Registration memory form, FeeTerms memory fee)
        public
        pure
        returns (bytes32)
    {
        bytes32 typehash = keccak256(
            "Registration(address participant,string name,uint32 bus,uint32 limitWatts,bool sells,"
            "uint96 feeNano,bool feeFromDeposit,uint16 feeShareBps)"
        );
        bytes memory who = abi.encode(typehash, form.participant, keccak256(bytes(form.name)));
        return keccak256(bytes.concat(who, abi.encode(form.bus, form.limitWatts, form.sells, fee)));
    }

    function keyChange(address current, address next) public pure returns (bytes32) {
        bytes32 typehash = keccak256("KeyChange(address currentKey,address newKey)");
        return keccak256(abi.encode(typehash, current, next));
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

    function readings(uint32 day, bytes32 terms, uint256 slot, bytes memory packed)
        public
        pure
        returns (bytes32)
    {
        bytes32[] memory hashes = new bytes32[](packed.length / 8);
        for (uint256 i = 0; i < hashes.length; ++i) {
            bytes memory values = abi.encode(
                field(packed, 8 * i, 2), field(packed, 8 * i + 2, 3), field(packed, 8 * i + 5, 3)
            );
            hashes[i] = keccak256(bytes.concat(keccak256(bytes(READING)), values));
        }
        bytes32 typehash = keccak256(
            abi.encodePacked(
                "Readings(uint32 day,bytes32 terms,uint8 slot,Reading[] readings)", READING
            )
        );
        return
            keccak256(abi.encode(typehash, day, terms, slot, keccak256(abi.encodePacked(hashes))));
    }

    function _padded(uint256 number) private pure returns (string memory) {
        return string.concat(number < 10 ? "0" : "", vm.toString(number));
    }
}
