"""A deployed market. Each contract version implements this one interface."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar, cast

import eth_abi
from eth_utils import keccak
from eth_utils.abi import get_abi_input_types

from clearing.rules import Rules
from clearing.tables import Orders, Readings, Trades
from clearing.terms import Terms
from clearing.units import Ints
from ledger.chains.chain import Chain, Log, Receipt, Signer, checksummed
from ledger.errors import LedgerError, Reverted
from ledger.market.contract import Artifact, Contract, artifact, signature_hash, token_artifact
from ledger.market.events import (
    EVENT_TYPES,
    Conversions,
    DayEvent,
    DayOpened,
    Event,
    FeeCollected,
    OfferAccepted,
    RatesReplaced,
    ReadingsCorrected,
    SettingsPublished,
    decode,
)
from ledger.market.layouts import day_date, day_number
from ledger.market.refusals import Stage
from ledger.market.signatures import (
    Acceptance,
    Domain,
    FeeTerms,
    Registration,
    TypedData,
    digest_of_data,
    is_signed_by,
)
from ledger.market.values import (
    Account,
    Charter,
    Connection,
    Day,
    Gas,
    Posting,
    SlotReadings,
    Stake,
)

ORACLE, UTILITY, OPERATOR = 0xFFFD, 0xFFFE, 0xFFFF
ROLES = {OPERATOR: "operator", UTILITY: "utility", ORACLE: "oracle"}
MAX_PARTICIPANTS = 1_200

_STORAGE_READS_PER_CALL = 3_000
_MEMBERS_PER_CALL = 400
_IS_VALID_SIGNATURE = keccak(b"isValidSignature(bytes32,bytes)")[:4]

E = TypeVar("E", bound=Event)


class Market(Contract, ABC):
    """What every version has is here, and what differs is abstract. Class methods need no chain."""

    VERSION: ClassVar[str]
    """Its folder of artifacts."""
    DOMAIN_VERSION: ClassVar[str]
    rules: ClassVar[Rules]
    HORIZON: ClassVar[int]
    """How many seconds before its gate a day may open."""
    CONVERSIONS: ClassVar[Conversions]
    GAS: ClassVar[Gas]

    def __init__(self, chain: Chain, address: str, block: int | None = None) -> None:
        super().__init__(chain, self.compiled(), address, block)

    @classmethod
    def compiled(cls) -> Artifact:
        return artifact("Market", cls.VERSION)

    @classmethod
    def topic_of(cls, kind: type[Event]) -> bytes:
        """A kind that this version never emits gets one that no log has."""
        try:
            return signature_hash(cls.compiled().entry("event", kind.__name__))
        except StopIteration:
            return bytes(32)

    @classmethod
    def decode_event(cls, log: Log) -> Event:
        entry = cls.compiled().by_hash("event", log.topics[0]) if log.topics else None
        if entry is None:
            raise LedgerError(f"block {log.block} has an event that no Peerwatt market emits")
        return decode(log, entry, cls.CONVERSIONS)

    @classmethod
    def hash_terms(cls, terms: Terms, settings_hash: bytes) -> bytes:
        """What an offer signs of its day, as the contract works it out when the day opens."""
        terms_type = get_abi_input_types(cls.compiled().entry("function", "openDay"))[0]
        packed = [cls.pack_terms(terms), settings_hash]
        return keccak(eth_abi.encode([terms_type, "bytes32"], packed))

    def is_released(self) -> bool:
        """Whether the code on the chain is this version's."""
        return self.artifact.is_code_of(self.chain.code(self.address))

    def at(self, block: int) -> Self:
        """The market as it stood after `block`, so that many reads agree with each other."""
        return type(self)(self.chain, self.address, block)

    @property
    def domain(self) -> Domain:
        return Domain(self.chain.chain_id, self.address, self.DOMAIN_VERSION)

    @cached_property
    def created_at(self) -> int:
        return int(self.call("createdAt"))

    @cached_property
    def retail_ceiling(self) -> int:
        return int(self.call("retailCeiling"))

    @cached_property
    def token(self) -> Contract:
        address = checksummed(self.call("token"))
        return Contract(self.chain, token_artifact(), address, self.block)

    def fee_terms(self) -> FeeTerms:
        return self.unpack_fee(self.call("feeTerms"))

    def completed(self, form: Registration, account: Account | None) -> Registration:
        """Ready to sign: with the fee that is due, and whatever else this version signs."""
        due = form.sells and not (account and account.fee_agreed)
        return replace(form, fee=self.fee_terms() if due else FeeTerms())

    def is_signed_by(self, key: str, data: TypedData, signature: bytes) -> bool:
        """As the contract would find, which asks a contract wallet (ERC-1271) where it may."""
        if is_signed_by(key, data, signature):
            return True
        if not self.rules.signed_actions or not self.chain.code(key):
            return False
        asked = eth_abi.encode(["bytes32", "bytes"], [digest_of_data(data), signature])
        try:
            answer = self.chain.call(key, _IS_VALID_SIGNATURE + asked)
        except Reverted:
            return False
        return answer[:32] == _IS_VALID_SIGNATURE.ljust(32, b"\0")

    def total_funds(self) -> int:
        """All deposits less all withdrawals."""
        return int(self.call("totalFunds"))

    def credits_owed(self) -> int:
        """What the utility has yet to pay participants."""
        return int(self.call("creditsOwed"))

    def has_known(self, key: str) -> bool:
        """Whether the key holds, or once held, an account."""
        return bool(self.call("idOf", key))

    def participant_count(self) -> int:
        return int(self.call("participantCount"))

    def participants(self) -> list[Account]:
        """In order of id, from 1."""
        count = self.participant_count()
        page = max(1, _STORAGE_READS_PER_CALL // (2 * (7 + len(self.active_days()))))
        return [
            account
            for first in range(1, count + 1, page)
            for account in self.accounts(first, min(page, count + 1 - first))
        ]

    def for_everyone(self, view: str, *arguments: object) -> dict[int, Any]:
        """By participant: the answers of a view whose last arguments are a first id and a count."""
        end, found = self.participant_count() + 1, {}
        for first in range(1, end, _MEMBERS_PER_CALL):
            page = self.call(view, *arguments, first, min(_MEMBERS_PER_CALL, end - first))
            found.update(dict(enumerate(page, first)))
        return found

    def account(self, account_id: int) -> Account:
        return self.accounts(account_id, 1)[0]

    def account_of(self, key: str) -> Account | None:
        """The account that this key speaks for now."""
        account = self.account(self.call("idOf", key))
        return account if account.key == key and account.name else None

    def last_day(self) -> date | None:
        number = self.call("lastDay")
        return day_date(number) if number else None

    def active_days(self) -> list[date]:
        """Every opened day from the earliest that is not closed."""
        return [day_date(number) for number in self.call("activeDays")]

    def find_day(self, day: date) -> Day | None:
        (stage, *state), terms = self.call("dayOf", day_number(day))
        return Day(self.unpack_terms(terms), Stage(stage), *state) if stage else None

    def day(self, day: date) -> Day:
        found = self.find_day(day)
        if found is None:
            raise LedgerError(f"the market has not opened {day}")
        return found

    def settings_block(self) -> int:
        """Where the latest settings were published."""
        return int(self.call("settingsAt"))

    def settings(self, day: Day | None = None) -> bytes:
        """The published settings that a day's rates follow, or else the latest."""
        block = self.settings_block() if day is None else day.settings_at
        published = list(self.events([SettingsPublished], block, block))
        if day is not None and block >= day.opened_at:
            # Others may have been published later in the block that fixed the day's rates.
            kinds: list[type[DayEvent]] = [DayOpened, RatesReplaced]
            if fixed := list(self.events(kinds, block, block, day.terms.day)):
                published = [each for each in published if each.log.index < fixed[-1].log.index]
        if not published:
            raise LedgerError("the operator has published no settings for this market")
        return published[-1].settings

    def events(
        self,
        kinds: Sequence[type[E]] = (),
        first: int | None = None,
        last: int | None = None,
        day: date | None = None,
        participant: int | None = None,
    ) -> Iterator[E]:
        """Events in order: by default of every kind, from the market's creation to the head.

        `day` or `participant` must be the first indexed field of each of the `kinds`.
        """
        if last is None:
            last = self.chain.head().number if self.block is None else self.block
        wanted = [kind for kind in EVENT_TYPES.values() if issubclass(kind, tuple(kinds))]
        topics = [sorted({self.topic_of(kind) for kind in wanted})]
        if day is not None:
            topics.append([day_number(day).to_bytes(32)])
        if participant is not None:
            topics.append([participant.to_bytes(32)])
        start = self.created_at if first is None else first
        logs = self.chain.logs(self.address, start, last, topics if any(topics) else ())
        return (cast("E", self.decode_event(log)) for log in logs)

    def day_events(self, day: Day) -> Iterator[Event]:
        """One day's events up to its close, read from that day's blocks alone."""
        kinds = [DayEvent, FeeCollected]
        return self.events(kinds, day.opened_at, day.closed_at or None, day.terms.day)

    def corrections(self, day: Day) -> list[ReadingsCorrected]:
        """Those after the block that closed the day, where `day_events` stops."""
        if not day.closed_at:
            return []
        return list(self.events([ReadingsCorrected], day.closed_at + 1, None, day.terms.day))

    def offers_of(self, day: Day, participant: int) -> Iterator[OfferAccepted]:
        """Each that was accepted from one participant for one day."""
        numbers = (day_number(day.terms.day), participant)
        topics = [[self.topic_of(OfferAccepted)], *([number.to_bytes(32)] for number in numbers)]
        last = day.closed_at or self.chain.head().number
        logs = self.chain.logs(self.address, day.opened_at, last, topics)
        return (cast("OfferAccepted", self.decode_event(log)) for log in logs)

    def send_step(self, signer: Signer, function: str, day: Day, *arguments: object) -> Receipt:
        """A call that works on a day's slots."""
        return self.send(signer, function, day_number(day.terms.day), *arguments)

    def events_in(self, receipt: Receipt) -> list[Event]:
        return [self.decode_event(log) for log in receipt.logs if log.address == self.address]

    @classmethod
    @abstractmethod
    def deploy(cls, chain: Chain, operator: Signer, charter: Charter) -> Self: ...

    @staticmethod
    @abstractmethod
    def pack_terms(terms: Terms) -> tuple[Any, ...]: ...

    @staticmethod
    @abstractmethod
    def unpack_terms(values: Sequence[Any]) -> Terms: ...

    @staticmethod
    @abstractmethod
    def pack_fee(fee: FeeTerms) -> tuple[Any, ...]: ...

    @staticmethod
    @abstractmethod
    def unpack_fee(values: Sequence[Any]) -> FeeTerms: ...

    @staticmethod
    @abstractmethod
    def readings_data(
        domain: Domain, day: date, terms_hash: bytes, slot: int, readings: Readings, relayer: str
    ) -> TypedData:
        """One slot's readings, rising by participant."""

    @abstractmethod
    def accounts(self, first: int, count: int) -> list[Account]: ...

    @property
    @abstractmethod
    def metered(self) -> bool: ...

    @abstractmethod
    def connections(self, day: Day) -> dict[int, Connection]:
        """Those that hold on the day, by participant. One who is no member then has none."""

    @abstractmethod
    def connection(self, day: date, participant: int) -> Connection | None:
        """One of those, for an opened day."""

    @abstractmethod
    def stake(self, day: date, participant: int) -> Stake: ...

    @abstractmethod
    def register(self, operator: Signer, signed: Sequence[Registration]) -> Receipt:
        """As many as fit one transaction."""

    @abstractmethod
    def change_key(self, current: Signer, new: Signer) -> Receipt:
        """Any account's holder may do this. The old key never speaks for an account again."""

    @abstractmethod
    def replace_oracle(self, operator: Signer, accepted: Acceptance) -> Receipt:
        """The study's contract needs only the key, and not its signature."""

    @abstractmethod
    def deposit(
        self, payer: Signer, amounts: Sequence[tuple[int, int]], reference: bytes
    ) -> Receipt:
        """Accounts and amounts that fit one transaction, of tokens that are approved already."""

    @abstractmethod
    def withdraw(self, holder: Signer, amount: int) -> Receipt: ...

    @abstractmethod
    def result_posting(
        self, slot: int, price: int, book: Orders, arrivals: Ints, allowed_wh: Ints, trades: Trades
    ) -> Posting:
        """`book` is the slot's orders as signed, in order of arrival."""

    @abstractmethod
    def readings_posting(
        self, day: Day, signed: SlotReadings, price: int, trades: Trades
    ) -> Posting:
        """`price` and `trades` are the slot's, as it settled."""
