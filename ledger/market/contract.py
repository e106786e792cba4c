"""Compiled artifacts, and calls to any one of them through its ABI."""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

import eth_abi
from eth_abi.exceptions import DecodingError
from eth_utils import keccak
from eth_utils.abi import abi_to_signature, get_abi_input_types, get_abi_output_types

from ledger.chains.chain import Chain, Receipt, Signer
from ledger.errors import LedgerError, Reverted
from ledger.market.refusals import explain

_ARTIFACTS = files("ledger") / "artifacts"
"""A folder for each version of the market, which never changes once it is released."""


@dataclass(frozen=True, eq=False)
class Artifact:
    abi: list[Any]
    bytecode: bytes
    deployed_bytecode: bytes
    immutables: list[int]
    """Where the constructor writes a 32-byte value into the deployed code."""

    def entry(self, kind: str, name: str | None = None) -> Any:
        return next(item for item in self.abi if item["type"] == kind and item.get("name") == name)

    def by_hash(self, kind: str, start: bytes) -> Any:
        """The function, error or event whose signature's hash starts like this, or None."""
        return self._hashed.get((kind, start[:4]))

    def is_code_of(self, code: bytes) -> bool:
        """Whether `code` is this contract, whatever its immutable values."""
        return self.without_immutables(code) == self.deployed_bytecode

    def is_deployed_by(self, data: bytes) -> bool:
        """Whether a transaction's data is this init code and its arguments, all of fixed size."""
        arguments = ",".join(get_abi_input_types(self.entry("constructor"))).count(",") + 1
        return data[: -32 * arguments] == self.bytecode

    def without_immutables(self, code: bytes) -> bytes:
        masked = bytearray(code)
        for start in self.immutables:
            masked[start : start + 32] = bytes(32)
        return bytes(masked[: len(code)])

    @cached_property
    def _hashed(self) -> dict[tuple[str, bytes], Any]:
        named = [item for item in self.abi if "name" in item]
        return {(item["type"], signature_hash(item)[:4]): item for item in named}


@cache
def artifact(name: str, version: str) -> Artifact:
    data = json.loads((_ARTIFACTS / version / f"{name}.json").read_bytes())
    code, deployed = bytes.fromhex(data["bytecode"]), bytes.fromhex(data["deployedBytecode"])
    return Artifact(data["abi"], code, deployed, data["immutables"])


def token_artifact() -> Artifact:
    """The test token, which serves every version. Any ERC-20 shares its ABI but for minting."""
    return artifact("TestToken", "v1")


def signature_hash(entry: Any) -> bytes:
    return keccak(text=abi_to_signature(entry))


def text_as_bytes(abi_type: str) -> str:
    """Solidity lets any bytes into a string, and one bad name must not stop every reader."""
    return abi_type.replace("string", "bytes")


@cache
def _function(compiled: Artifact, name: str) -> tuple[bytes, list[str], list[str]]:
    """Its selector, and the types that it takes and returns."""
    entry = compiled.entry("function", name)
    outputs = [text_as_bytes(kind) for kind in get_abi_output_types(entry)]
    return signature_hash(entry)[:4], get_abi_input_types(entry), outputs


class Contract:
    def __init__(
        self, chain: Chain, compiled: Artifact, address: str, block: int | None = None
    ) -> None:
        """With `block`, every call reads the state as of that block."""
        self.chain = chain
        self.artifact = compiled
        self.address = address
        self.block = block

    def encode(self, function: str, *arguments: object) -> bytes:
        selector, inputs, _ = _function(self.artifact, function)
        return selector + eth_abi.encode(inputs, arguments)

    def call(self, function: str, *arguments: object) -> Any:
        try:
            output = self.chain.call(self.address, self.encode(function, *arguments), self.block)
            values = eth_abi.decode(_function(self.artifact, function)[-1], output)
        except Reverted as reverted:
            raise named_refusal(reverted.data) from None
        except DecodingError as error:
            raise LedgerError(
                f"no contract at {self.address} on chain {self.chain.chain_id} answers {function}"
            ) from error
        return values[0] if len(values) == 1 else values

    def send(self, signer: Signer, function: str, *arguments: object) -> Receipt:
        return _send(self.chain, signer, self.address, self.encode(function, *arguments))


def deploy(chain: Chain, signer: Signer, compiled: Artifact, *arguments: object) -> str:
    """Returns the new contract's address."""
    types = get_abi_input_types(compiled.entry("constructor")) if arguments else []
    encoded = eth_abi.encode(types, arguments)
    address = _send(chain, signer, None, compiled.bytecode + encoded).created
    assert address is not None
    return address


def named_refusal(data: bytes) -> Reverted:
    """The custom error in a revert's data, in words."""
    releases = sorted(folder.name for folder in _ARTIFACTS.iterdir() if folder.is_dir())
    known = [*(artifact("Market", release) for release in releases), token_artifact()]
    entry = next(filter(None, (each.by_hash("error", data) for each in known)), None)
    if entry is None and data[:4] == keccak(b"Error(string)")[:4]:
        entry = {"type": "error", "name": "Error", "inputs": [{"type": "string"}]}
    try:
        if entry is not None:
            values = eth_abi.decode(get_abi_input_types(entry), data[4:])
            return Reverted(data, explain(entry["name"], values), entry["name"], values)
    except (DecodingError, UnicodeDecodeError):
        pass
    reason = f"error 0x{data[:36].hex()}" if data else "no reason, or ran out of gas"
    return Reverted(data, f"the contract refused the call with {reason}")


def _send(chain: Chain, signer: Signer, to: str | None, data: bytes) -> Receipt:
    try:
        return chain.send(signer, to, data)
    except Reverted as reverted:
        refusal = named_refusal(reverted.data)
        refusal.transaction = reverted.transaction
        raise refusal from None
