"""A signed action, and a new key's acceptance of an account, as files that anyone may carry."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ledger.formats.stored import (
    Address,
    AnySignature,
    DomainFields,
    Expiry,
    Fields,
    Hash,
    Money,
    Stored,
    Whole,
)
from ledger.hex import from_hex
from ledger.market import actions
from ledger.market.actions import Action
from ledger.market.refusals import AdjustmentKind
from ledger.market.signatures import Acceptance, Consent, Delegate, Domain, FeeTerms, TypedData

AccountNumber = Annotated[Whole, Field(lt=2**16)]
DayNumber = Annotated[Whole, Field(lt=2**32)]


class AcceptanceFields(Fields):
    account: AccountNumber
    newKey: Address
    expiry: Expiry


class SignedAcceptance(Stored):
    WHAT = "a key's acceptance of an account"

    domain: DomainFields
    message: AcceptanceFields
    signature: AnySignature

    @classmethod
    def of(cls, domain: Domain, account: int, accepted: Acceptance) -> Self:
        data = actions.acceptance_data(domain, account, accepted)
        return cls.signed(data, accepted.signature, "the acceptance")

    @property
    def value(self) -> Acceptance:
        return Acceptance(self.message.newKey, self.message.expiry, from_hex(self.signature))

    @property
    def typed_data(self) -> TypedData:
        return actions.acceptance_data(self.domain.value, self.message.account, self.value)


class _Once(Fields):
    nonce: Whole
    expiry: Expiry


class WithdrawalFields(_Once):
    holder: Address
    to: Address
    amountNano: Annotated[Money, Field(lt=2**88)]


class MemberFields(_Once):
    participant: Address


class DelegationFields(_Once):
    participant: Address
    delegate: Address
    dailyLockNano: Annotated[Money, Field(lt=2**64)]
    lastDay: DayNumber


class KeyChangeFields(_Once):
    currentKey: Address
    newKey: Address


class RecoveryFields(_Once):
    account: AccountNumber
    newKey: Address


class ReachBackFields(_Once):
    participant: Address
    firstDay: DayNumber
    lastDay: DayNumber
    limitWatts: Annotated[Whole, Field(lt=2**24)]
    sells: bool
    feeNano: Annotated[Money, Field(lt=2**96)]
    feeShareBps: Annotated[Whole, Field(lt=2**16)]


class AdjustmentFields(_Once):
    account: AccountNumber
    kind: Annotated[Whole, Field(lt=len(AdjustmentKind))]
    amountNano: Annotated[Money, Field(lt=2**88)]
    adjustmentReference: Hash
    reason: Annotated[str, Field(min_length=1, max_length=200)]


Kind = Literal[
    "Withdrawal",
    "Leave",
    "Delegation",
    "KeyChange",
    "Recovery",
    "StopRecovery",
    "ReachBack",
    "Adjustment",
]
_FIELDS: dict[Kind, type[_Once]] = {
    "Withdrawal": WithdrawalFields,
    "Leave": MemberFields,
    "Delegation": DelegationFields,
    "KeyChange": KeyChangeFields,
    "Recovery": RecoveryFields,
    "StopRecovery": MemberFields,
    "ReachBack": ReachBackFields,
    "Adjustment": AdjustmentFields,
}


class SignedAction(Stored):
    """Its domain, primary type and message are EIP-712's."""

    WHAT = "a signed action"

    domain: DomainFields
    primaryType: Kind
    message: (
        WithdrawalFields
        | MemberFields
        | DelegationFields
        | KeyChangeFields
        | RecoveryFields
        | ReachBackFields
        | AdjustmentFields
    )
    signature: AnySignature
    acceptance: SignedAcceptance | None = None
    """The new key's, where the action moves an account."""

    @classmethod
    def of(
        cls,
        domain: Domain,
        action: Action,
        consent: Consent,
        acceptance: SignedAcceptance | None = None,
    ) -> Self:
        data = action.data(domain, consent)
        more = {"primaryType": data["primaryType"], "acceptance": acceptance}
        return cls.signed(data, consent.signature, "the action", **more)

    @property
    def action(self) -> Action:
        match self.message, self.acceptance:
            case WithdrawalFields() as given, _:
                return actions.Withdrawal(given.holder, given.to, given.amountNano)
            case DelegationFields() as given, _:
                delegate = Delegate(given.delegate, given.dailyLockNano, given.lastDay)
                return actions.Delegation(given.participant, delegate)
            case KeyChangeFields() as given, SignedAcceptance() as accepted:
                return actions.KeyChange(given.currentKey, accepted.value)
            case RecoveryFields() as given, SignedAcceptance() as accepted:
                return actions.BeginRecovery(given.account, accepted.value)
            case ReachBackFields() as given, _:
                connection = given.firstDay, given.lastDay, given.limitWatts, given.sells
                fee = FeeTerms(given.feeNano, share_bps=given.feeShareBps)
                return actions.ReachBack(given.participant, *connection, fee)
            case AdjustmentFields() as given, _:
                why = from_hex(given.adjustmentReference), given.reason
                what = AdjustmentKind(given.kind), given.amountNano
                return actions.Adjustment(given.account, *what, *why)
        assert isinstance(self.message, MemberFields)
        kind = actions.Leave if self.primaryType == "Leave" else actions.StopRecovery
        return kind(self.message.participant)

    @property
    def consent(self) -> Consent:
        return Consent(self.message.nonce, self.message.expiry, from_hex(self.signature))

    @property
    def typed_data(self) -> TypedData:
        return self.action.data(self.domain.value, self.consent)

    @field_validator("message", mode="before")
    @classmethod
    def _by_primary_type(cls, message: object, info: ValidationInfo) -> object:
        if "primaryType" not in info.data:
            raise ValueError("it needs a primaryType")
        return _FIELDS[info.data["primaryType"]].model_validate(message)

    @model_validator(mode="after")
    def _require_acceptance(self) -> Self:
        accepted = self.acceptance and self.acceptance.message.newKey
        if getattr(self.message, "newKey", None) != accepted:
            raise ValueError("an action has its newKey's acceptance, and no other")
        return self


class ActionReceipt(Fields):
    """Where an action was carried out."""

    account: Whole
    block: Whole
    block_hash: Hash
    transaction: Hash
