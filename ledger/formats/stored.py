"""Versioned JSON files that people hand to each other, checked field by field."""

import json
import re
from typing import Annotated, Any, ClassVar, Literal, Self, cast

from eth_utils import is_checksum_address, to_checksum_address
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    model_validator,
)

from clearing.errors import InputError
from ledger.hex import to_hex
from ledger.market.signatures import Domain, TypedData

FORMAT = 1
ORDINARY_SIGNATURE_LENGTH = 132
_FAULTS_SHOWN = 5


def parse_address(text: str) -> str:
    """Mixed case is a checksum, which catches a mistyped address."""
    if not re.fullmatch("0x[0-9a-fA-F]{40}", text):
        raise InputError(f"{text[:70]!r} is not an address: 0x and 40 hexadecimal digits")
    digits = text[2:]
    if digits not in (digits.lower(), digits.upper()) and not is_checksum_address(text):
        raise InputError(f"{text} fails its checksum, so it is mistyped")
    return to_checksum_address(text)


def whole_number(value: object) -> object:
    """Wallet libraries write large numbers as decimal or hexadecimal text."""
    if isinstance(value, str) and re.fullmatch("[0-9]{1,78}|0x[0-9a-fA-F]{1,64}", value):
        return int(value, 16 if value.startswith("0x") else 10)
    return value


def _as_contracts_read(signature: str) -> str:
    """Some hardware wallets end a signature with 0 or 1, where the contract needs 27 or 28."""
    if len(signature) != ORDINARY_SIGNATURE_LENGTH:
        return signature.lower()
    ending = signature[-2:].lower()
    return signature[:-2].lower() + {"00": "1b", "01": "1c"}.get(ending, ending)


Whole = Annotated[int, Field(ge=0, lt=2**64), BeforeValidator(whole_number)]
Address = Annotated[str, Field(pattern="^0x[0-9a-fA-F]{40}$"), AfterValidator(parse_address)]
Hash = Annotated[str, Field(pattern="^0x[0-9a-fA-F]{64}$"), AfterValidator(str.lower)]
Signature = Annotated[
    str, Field(pattern="^0x[0-9a-fA-F]{130}$"), AfterValidator(_as_contracts_read)
]
AnySignature = Annotated[
    str,
    Field(max_length=2 + 2 * 2_048, pattern="^0x([0-9a-fA-F]{2})+$"),
    AfterValidator(_as_contracts_read),
]
"""Also a passkey's or a contract wallet's."""
Expiry = Annotated[Whole, Field(lt=2**40)]
Money = Annotated[int, Field(ge=0), BeforeValidator(whole_number), PlainSerializer(str)]
"""In billionths. It is written as text, since JavaScript would round it."""
Decimals = Annotated[str, Field(pattern=r"^[0-9]{1,30}(\.[0-9]{1,9})?$")]


class Fields(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class DomainFields(Fields):
    """The EIP-712 domain."""

    name: Literal["Peerwatt"]
    version: Literal["1", "2"]
    chainId: Whole
    verifyingContract: Address

    @classmethod
    def of(cls, domain: Domain) -> Self:
        return cls(
            name="Peerwatt",
            version=cast("Any", domain.version),
            chainId=domain.chain_id,
            verifyingContract=domain.market,
        )

    @property
    def value(self) -> Domain:
        return Domain(self.chainId, self.verifyingContract, self.version)

    @property
    def format(self) -> Literal[1, 2]:
        """Of the offers, registrations and terms that are written for it."""
        return 2 if self.value.rules.shares else 1

    def require_format(self, given: int) -> None:
        if given != self.format:
            raise ValueError(f"for its domain it must have format {self.format}")

    def require(self, domain: Domain, what: str) -> None:
        if self.chainId != domain.chain_id:
            raise InputError(
                f"wrong chain id: {what} is for chain {self.chainId}, "
                f"and this market is on chain {domain.chain_id}"
            )
        if self.verifyingContract != domain.market:
            raise InputError(
                f"{what} is for the market at {self.verifyingContract}, "
                f"and this one is at {domain.market}"
            )
        if self.version != domain.version:
            raise InputError(
                f"{what} has the domain version {self.version}, "
                f"and this market's is {domain.version}"
            )


class Stored(Fields):
    WHAT: ClassVar[str]
    NEWEST: ClassVar[int] = FORMAT

    format: Literal[1]

    @classmethod
    def from_bytes(cls, content: bytes, source: str) -> Self:
        try:
            data = json.loads(content)
        except (ValueError, RecursionError):
            raise InputError(f"{source} is not {cls.WHAT}: it is not JSON") from None
        return cls.from_dict(data, source)

    @classmethod
    def from_dict(cls, data: object, source: str) -> Self:
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InputError(f"{source} is not {cls.WHAT}: {faults(error.errors())}") from None

    @classmethod
    def signed(cls, data: TypedData, signature: bytes, source: str, **more: object) -> Self:
        """The file of a signed message. A kind with several formats takes its domain's."""
        fields = {name: data[name] for name in ("domain", "message")}
        version = min(DomainFields(**data["domain"]).format, cls.NEWEST)
        return cls.from_dict(
            {"format": version, "signature": to_hex(signature)} | fields | more, source
        )

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def to_bytes(self) -> bytes:
        return json.dumps(self.to_dict(), indent=2, ensure_ascii=False).encode() + b"\n"

    @model_validator(mode="before")
    @classmethod
    def _refuse_newer(cls, data: Any) -> Any:
        version = data.get("format") if isinstance(data, dict) else None
        if type(version) is int and version > cls.NEWEST:
            remedy = "upgrade Peerwatt to read it, unless it is another kind of file"
            raise ValueError(f"it has format {version}; {remedy}")
        return data


def faults(errors: Any) -> str:
    """Pydantic's findings on one line, in ASCII whatever the input held."""
    lines = []
    for error in errors[:_FAULTS_SHOWN]:
        place = ".".join(str(part)[:40] for part in error["loc"])
        cause = error["msg"].removeprefix("Value error, ")
        lines.append(f"{place}: {cause}" if place else cause)
    return "; ".join(lines).encode("unicode_escape").decode()
