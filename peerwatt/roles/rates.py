"""Bringing the rates of days that are open already into line with the market's settings."""

from dataclasses import dataclass, field
from datetime import date

from clearing.postings import settle_posting
from clearing.progress import Report, silent
from clearing.terms import Terms
from ledger.market import days as ledger_days
from ledger.market.events import DayOpened, RatesReplaced
from ledger.market.market import OPERATOR
from ledger.market.members import rights_on
from ledger.market.records import read_day
from ledger.market.refusals import Stage
from oracle.settings.rates import Tariff
from oracle.settings.settings import Settings
from peerwatt.roles.readings.restating import Charge, charges_of
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session


@dataclass(frozen=True)
class RatesPlan:
    """The opened days whose rates are not those of the settings."""

    replace: list[Terms] = field(default_factory=list)
    traded: list[date] = field(default_factory=list)
    """They keep their rates for good."""
    waiting: list[date] = field(default_factory=list)
    """Their auction is still to come, and offers have been, or may be, signed for these rates."""


def plan_rates(
    session: Session,
    settings: Settings | None = None,
    first: date | None = None,
    last: date | None = None,
    tariff: Tariff | None = None,
) -> RatesPlan:
    """`settings` are about to be published. A dynamic rate stays unless `tariff` has its day."""
    market, settings, plan = session.market, settings or session.settings, RatesPlan()
    market.rules.require("restates", "replace a day's rates")
    first = max(first or date.min, session.oldest_day())
    since = oldest.opened_at if (oldest := market.find_day(first)) else market.created_at
    if settings == session.settings and tariff is None:
        # A day that opened under these very settings has their rates.
        published_at = market.settings_block()
        if published_at < since or not any(market.events([DayOpened], since, published_at)):
            return plan
    kinds: list[type[DayOpened | RatesReplaced]] = [DayOpened, RatesReplaced]
    opened = {event.terms.day: event.terms for event in session.history(kinds, since)}
    for day, found in opened.items():
        if not first <= day <= (last or day):
            continue
        slots = settings.slots(day)
        rates = tariff.on(slots) if tariff and tariff.covers(slots) else None
        if rates:
            rates.require_within(market.retail_ceiling, slots)
        if (terms := settings.replaced_terms(found, rates)) == found:
            continue
        if (state := market.day(day)).stage <= Stage.CLEARING:
            plan.waiting.append(day)
        elif state.postings.traded_slots:
            plan.traded.append(day)
        else:
            plan.replace.append(terms)
    return plan


def foreseen_charges(session: Session, plan: RatesPlan) -> list[Charge]:
    """What the new rates will come to, on the days that have readings already."""
    market, days = session.market, []
    for terms in plan.replace:
        if (state := market.day(terms.day)).postings.revision:
            record, rights = read_day(market, state), rights_on(market, state)
            after = settle_posting(record.posted, record.result, terms, rights)
            days.append((record.posted, after))
    return charges_of(market, days)


def replace_rates(session: Session, key: Key, plan: RatesPlan, report: Report = silent) -> None:
    """Once their settings are published. They take effect as the utility posts each day again."""
    session.account(key, OPERATOR)
    for done, terms in enumerate(plan.replace):
        report("Replacing rates", done, len(plan.replace))
        ledger_days.replace_rates(session.market, key.signer, terms)
