"""The two documents that bind the oracle: the operator's settings, and a day's inputs."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Self

from eth_utils import is_checksum_address

from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.terms import Terms
from clearing.units import format_price
from ledger.chains.chain import Chain, Signer
from ledger.market.days import publish_settings
from ledger.market.events import DayOpened
from ledger.market.market import Market
from ledger.market.money import deploy_test_token
from ledger.market.signatures import FeeTerms, clock_times
from ledger.market.values import Charter, Day
from ledger.market.versions import deploy_market
from oracle.grid.flows import PHASES
from oracle.settings.checks import standing_charge_fault
from oracle.settings.settings import FORMATS, Settings

FORMAT, _NEWEST = 1, 2


@dataclass(frozen=True)
class Published:
    """What the operator puts on chain. A day keeps what was published when it opened."""

    settings: Settings
    feeder: bytes | None = None
    """The hash of the feeder that the oracle must check; None for no grid check."""
    host: str | None = None
    """The address of the key that signs an embedded ledger's history, if it is signed."""
    auditors: tuple[str, ...] = ()
    """The keys that may read a private market's ledger, beside those that hold accounts."""

    @classmethod
    def read(cls, market: Market, day: Day | None = None) -> Self:
        return cls.from_bytes(market.settings(day))

    @classmethod
    def from_bytes(cls, document: bytes) -> Self:
        newer = {"host", "auditors"}
        data = _parsed(document, "the published settings", {"market", "feeder"}, newer)
        host, auditors = data.get("host"), data.get("auditors", [])
        if not (isinstance(auditors, list) and all(map(_is_address, auditors))):
            raise InputError("the auditors must be a list of checksummed addresses")
        if host is not None and not _is_address(host):
            raise InputError("the host key must be named by its checksummed address")
        settings = Settings.from_dict(data["market"])
        return cls(settings, _digest(data["feeder"]), host, tuple(auditors))

    def to_bytes(self) -> bytes:
        named = {"host": self.host, "auditors": self.auditors}
        newer: dict[str, object] = {key: value for key, value in named.items() if value}
        newer |= {"format": 2} if newer else {}
        return _canonical(market=self.settings.to_dict(), feeder=self.feeder, **newer)

    @property
    def fee(self) -> FeeTerms:
        settings = self.settings
        share_bps = 0 if settings.fee_from_deposit else settings.fee_share_bps
        return FeeTerms(settings.connection_fee, settings.fee_from_deposit, share_bps)

    def require_fits(self, market: Market, advice: str = "") -> None:
        """Refuse settings that change what is fixed for the life of a market."""
        settings, current = self.settings, self.read(market).settings
        if settings.rules != current.rules and settings.rules.name == current.rules.name:
            raise InputError(
                f"the market was created with format = {FORMATS[current.rules]}, "
                f"which cannot change{advice}"
            )
        if (current.ledger_open_to, settings.ledger_open_to) == ("auditors", "members"):
            raise InputError(
                'the market has ledger_open_to = "auditors", which its members rely on, '
                f"so it can never be widened{advice}"
            )
        if settings.start not in (None, current.start):
            opened = next(market.events([DayOpened]), None)
            if opened and opened.day != settings.start:
                raise InputError(
                    f"the market's first day was {opened.day}, and days open in order, "
                    f"so start cannot become {settings.start}{advice}"
                )
        for key in ("rules", "currency", "timezone", "metered"):
            if getattr(settings, key) != getattr(current, key):
                value = json.dumps(getattr(current, key), ensure_ascii=False, default=str)
                raise InputError(
                    f"the market was created with {key} = {value}, which cannot change{advice}"
                )
        ceiling = format_price(market.retail_ceiling)
        if settings.rate_ceiling not in (None, market.retail_ceiling):
            raise InputError(
                f"the market was created with rate_ceiling = {ceiling}, which cannot change{advice}"
            )
        if settings.highest_rate > market.retail_ceiling:
            raise InputError(
                "a utility's rate of %(amount)s is above the ceiling fixed when the market was "
                "created, %(most)s",
                amount=format_price(settings.highest_rate),
                most=ceiling,
            )
        if fault := standing_charge_fault(settings, market.retail_ceiling):
            raise InputError("standing_charge: %(cause)s", cause=fault)

    def publish(self, market: Market, operator: Signer) -> None:
        publish_settings(market, operator, self.to_bytes(), self.fee)


@dataclass(frozen=True)
class Inputs:
    """What the oracle worked from on one day. Each settled slot carries this document's hash."""

    day: date
    feeder: bytes | None
    background: dict[str, Any] | None
    """`Background.to_dict`; None where the feeder's own loads are the background."""
    grid: dict[str, Any] | None
    """`GridCheck.to_dict`: what the oracle found, with the cause of each cap."""
    phases: Mapping[int, int] = field(default_factory=dict)
    """Of those with orders who are on one phase. With none, the document stays in format 1."""

    @classmethod
    def from_bytes(cls, document: bytes) -> Self:
        keys = {"day", "feeder", "background", "grid"}
        data = _parsed(document, "the day's inputs", keys, newer={"phases"})
        if not all(isinstance(data[key], dict | None) for key in ("background", "grid")):
            raise InputError("the day's inputs are malformed")
        try:
            day = date.fromisoformat(data["day"])
        except (TypeError, ValueError):
            raise InputError("the day's inputs name no date") from None
        phases = _phases(data.get("phases", {}))
        return cls(day, _digest(data["feeder"]), data["background"], data["grid"], phases)

    def to_bytes(self) -> bytes:
        letters = {str(owner): PHASES[phase] for owner, phase in self.phases.items()}
        return _canonical(
            day=self.day.isoformat(),
            feeder=self.feeder,
            background=self.background,
            grid=self.grid,
            **({"format": 2, "phases": letters} if letters else {}),
        )


def create_market(
    chain: Chain,
    operator: Signer,
    published: Published,
    *,
    utility: str,
    oracle: str,
    token: str | None = None,
) -> Market:
    """Deploy a market and publish its settings. Without `token` it gets a test token."""
    settings = published.settings
    token = token or deploy_test_token(chain, operator, settings.currency)
    charter = Charter(token, utility, oracle, settings.metered, settings.ceiling)
    market = deploy_market(chain, operator, charter, settings.rules)
    published.publish(market, operator)
    return market


def fitting_slots(settings: Settings, terms: Terms) -> DaySlots | None:
    """None where the published time zone does not give the day that the contract has."""
    with suppress(InputError):
        slots = settings.slots(terms.day)
        if (slots.start, len(slots)) == (terms.start, terms.slot_count):
            return slots
    return None


def slot_labels(settings: Settings | None, terms: Terms) -> Sequence[str]:
    """From the time zone if it fits; else the contract's own, with `b` on a time that repeats."""
    if settings is not None and (slots := fitting_slots(settings, terms)):
        return slots.labels
    times = clock_times(terms)
    return [time + "b" * (time in times[:slot]) for slot, time in enumerate(times)]


def _canonical(feeder: bytes | None, **fields: object) -> bytes:
    data = {"format": FORMAT, "feeder": None if feeder is None else feeder.hex()} | fields
    return json.dumps(data, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()


def _parsed(document: bytes, what: str, keys: set[str], newer: set[str]) -> dict[str, Any]:
    """`newer` are the keys that format 2 may add."""
    try:
        data = json.loads(document)
    except (ValueError, RecursionError):
        raise InputError(f"{what} are not JSON") from None
    if not isinstance(data, dict) or not isinstance(data.get("format"), int):
        raise InputError(f"{what} have no format version")
    if data["format"] > _NEWEST:
        raise InputError(f"{what} have format {data['format']}; upgrade Peerwatt to read them")
    optional = newer if data["format"] == _NEWEST else set()
    if data.keys() - optional != keys | {"format"}:
        raise InputError(f"{what} must have exactly the keys format, {', '.join(sorted(keys))}")
    return data


def _phases(letters: object) -> dict[int, int]:
    phase_of = {letter: phase for phase, letter in PHASES.items()}
    if not isinstance(letters, dict) or not all(
        re.fullmatch("[1-9][0-9]{0,8}", owner) and letter in PHASES.values()
        for owner, letter in letters.items()
    ):
        raise InputError(
            "the day's inputs must give each phase as a participant's id and A, B or C"
        )
    return {int(owner): phase_of[letter] for owner, letter in letters.items()}


def _is_address(value: object) -> bool:
    return isinstance(value, str) and is_checksum_address(value)


def _digest(text: object) -> bytes | None:
    if text is None:
        return None
    if not isinstance(text, str) or len(text) != 64 or text.strip("0123456789abcdef"):
        raise InputError("a feeder must be named by its SHA-256, in lower-case hexadecimal")
    return bytes.fromhex(text)
