"""A deployed market, read through its views and events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self, TypeVar, cast

from eth_utils import to_checksum_address

from clearing.slots import SLOTS_PER_HOUR
from clearing.terms import Terms
from ledger.chains.chain import Chain, Receipt
from ledger.errors import LedgerError
from ledger.market.contract import Contract
from ledger.market.events import (
    EVENT_TYPES,
    DayEvent,
    Event,
    FeeCollected,
    SettingsPublished,
    decode_event,
    topic_of,
)
from ledger.market.packing import day_date, day_number, unpack_terms
from ledger.market.refusals import Stage
from ledger.market.signing import Domain, FeeTerms

ORACLE, UTILITY, OPERATOR = 0xFFFD, 0xFFFE, 0xFFFF
ROLES = {OPERATOR: "operator", UTILITY: "utility", ORACLE: "oracle"}
MAX_PARTICIPANTS = 1_200

_STORAGE_READS_PER_CALL = 3_000
_OF_A_DAY = [kind for kind in EVENT_TYPES.values() if issubclass(kind, DayEvent | FeeCollected)]

E = TypeVar("E", bound=Event)


@dataclass(frozen=True)
class Account:
    """A participant, or one of the three roles."""

    id: int
    name: str
    key: str
    bus: int
    limit_watts: int
    sells: bool
    free: int
    locked: int
    held: int
    debt: int
    """To the utility; negative where the utility owes a credit."""
    fee_due: int
    fee_from_deposit: bool
    fee_share_bps: int
    suspended: bool = False
    """The operator has stopped it from making offers that sell."""

    @property
    def limit_wh(self) -> int:
        """The most that one slot's order or reading may be."""
        return self.limit_watts // SLOTS_PER_HOUR


@dataclass(frozen=True)
class Day:
    terms: Terms
    stage: Stage
    voided: bool
    live_offers: int
    arrivals: int
    cursor: int
    participants: int
    slots_read: int
    unsettled_slots: int
    """One bit for each slot."""
    settings_at: int
    opened_at: int
    closed_at: int
    terms_hash: bytes


@dataclass(frozen=True)
class Stake:
    """A participant's part in one day."""

    locked: int
    held: int
    nonce: int
    arrival: int
    orders_hash: bytes


class Market(Contract):
    def __init__(self, chain: Chain, address: str, block: int | None = None) -> None:
        super().__init__(chain, "Market", address, block)

    def at(self, block: int) -> Self:
        """The market as it stood after `block`, so that many reads agree with each other."""
        return type(self)(self.chain, self.address, block)

    @property
    def domain(self) -> Domain:
        return Domain(self.chain.chain_id, self.address)

    @cached_property
    def metered(self) -> bool:
        return bool(self.call("metered"))

    @cached_property
    def created_at(self) -> int:
        return int(self.call("createdAt"))

    @cached_property
    def retail_ceiling(self) -> int:
        return int(self.call("retailCeiling"))

    @cached_property
    def token(self) -> Contract:
        """Read through the test token's ABI, which any ERC-20 shares but for minting."""
        address = to_checksum_address(self.call("token"))
        return Contract(self.chain, "TestToken", address, self.block)

    def fee_terms(self) -> FeeTerms:
        return FeeTerms(*self.call("feeTerms"))

    def participant_count(self) -> int:
        return int(self.call("participantCount"))

    def participants(self) -> list[Account]:
        """In order of id, from 1."""
        count = self.participant_count()
        page = max(1, _STORAGE_READS_PER_CALL // (7 + len(self.active_days())))
        return [
            account
            for first in range(1, count + 1, page)
            for account in self._accounts(first, min(page, count + 1 - first))
        ]

    def account(self, account_id: int) -> Account:
        return self._accounts(account_id, 1)[0]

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
        return Day(unpack_terms(terms), Stage(stage), *state) if stage else None

    def day(self, day: date) -> Day:
        found = self.find_day(day)
        if found is None:
            raise LedgerError(f"the market has not opened {day}")
        return found

    def stake(self, day: date, participant: int) -> Stake:
        return Stake(*self.call("stakeOf", day_number(day), participant))

    def settings(self, day: Day | None = None) -> bytes:
        """The published settings that a day opened under, or else the latest."""
        block = self.call("settingsAt") if day is None else day.settings_at
        published = list(self.events([SettingsPublished], block, block))
        if day is not None and block == day.opened_at:
            opened = next(self.day_events(day)).log.index
            published = [event for event in published if event.log.index < opened]
        if not published:
            raise LedgerError("the operator has published no settings for this market")
        return published[-1].settings

    def events(
        self,
        kinds: Sequence[type[E]] = (),
        first: int | None = None,
        last: int | None = None,
        day: date | None = None,
    ) -> Iterator[E]:
        """Events in order: by default of every kind, from the market's creation to the head."""
        if last is None:
            last = self.chain.head().number if self.block is None else self.block
        topics = [[topic_of(kind) for kind in kinds]]
        if day is not None:
            topics.append([day_number(day).to_bytes(32)])
        start = self.created_at if first is None else first
        logs = self.chain.logs(self.address, start, last, topics if any(topics) else ())
        return (cast("E", decode_event(log)) for log in logs)

    def day_events(self, day: Day) -> Iterator[Event]:
        """One day's events, read from that day's blocks alone."""
        return self.events(_OF_A_DAY, day.opened_at, day.closed_at or None, day.terms.day)

    def events_in(self, receipt: Receipt) -> list[Event]:
        return [decode_event(log) for log in receipt.logs if log.address == self.address]

    def _accounts(self, first: int, count: int) -> list[Account]:
        accounts = []
        for offset, (fields, locked, held) in enumerate(self.call("standings", first, count)):
            free, debt, limit_watts, sells, suspended, from_deposit, share_bps, *rest = fields
            key, fee, bus, name = rest
            accounts.append(
                Account(
                    id=first + offset,
                    name=ROLES.get(first + offset) or name.decode(errors="replace"),
                    key=to_checksum_address(key),
                    bus=bus,
                    limit_watts=limit_watts,
                    sells=sells,
                    free=free,
                    locked=locked,
                    held=held,
                    debt=debt,
                    fee_due=fee,
                    fee_from_deposit=from_deposit,
                    fee_share_bps=share_bps,
                    suspended=suspended,
                )
            )
        return accounts
