// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Accounts} from "../../../src/v1/Accounts.sol";
import {FeeTerms} from "../../../src/v1/Types.sol";
import {field} from "../../shared/Packing.sol";
import {Wallet} from "../../shared/Wallet.sol";

/// @notice The messages that are v1's own.
library Signing {
    string private constant READING = "Reading(uint16 participant,uint32 importWh,uint32 exportWh)";

    function sign(uint256 key, address market, bytes32 message) public view returns (bytes memory) {
        return Wallet.sign(key, Wallet.digest("1", market, message));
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
}
