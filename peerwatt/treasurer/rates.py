"""The forms that write the market file: setting up, the payee, and a change of rates."""

from datetime import date
from typing import Any
from zoneinfo import available_timezones

from clearing.errors import InputError
from oracle.settings.settings import Settings
from peerwatt.files.market import market_toml
from peerwatt.treasurer.billing import change
from peerwatt.treasurer.office import Fields, Office, Task, View, Work
from peerwatt.treasury.checks import require_billable

_RATES = ("retail", "feed_in", "wheeling", "standing_charge")
_PAYEE = ("account", "street", "postcode", "town", "country", "contact", "tax_number")


def setup_page(office: Office, query: Fields) -> View:
    settings, zones = office.settings(), sorted(it for it in available_timezones() if "/" in it)
    values = {"given": _keys(settings) if settings else {}, "zones": zones}
    return View("rates" if office.treasury.has_ledger else "setup", values)


def set_up(office: Office, work: Work) -> View:
    if office.treasury.has_ledger:
        raise InputError("this folder is set up already")
    keys = {
        **{"format": 3, "name": work["name"], "currency": work["currency"].upper()},
        **{"timezone": work["timezone"], "start": str(work.day("start")), "connection_fee": 0},
        **{"payee": _payee(work), **_rates(work)},
    }
    settings = Settings.from_dict(keys)
    require_billable(work.folder / office.drafts[0].name, settings, date.today(), None)
    return change(office, work, "market", market_toml(settings))


def change_rates(office: Office, work: Work) -> View:
    """A rate that is left empty stays as it is."""
    settings, first = _settings(office), work.day("from")
    keys, rates = _keys(settings), _rates(work)
    changes = {it["from"]: it for it in keys.pop("changes", [])}
    if settings.start and first <= settings.start:
        keys |= rates
    else:
        changes[str(first)] = changes.get(str(first), {"from": str(first)}) | rates
    return _change(office, work, keys | {"changes": [changes[it] for it in sorted(changes)]})


def change_payee(office: Office, work: Work) -> View:
    return _change(office, work, _keys(_settings(office)) | {"payee": _payee(work)})


def _change(office: Office, work: Work, keys: dict[str, Any]) -> View:
    return change(office, work, "market", market_toml(Settings.from_dict(keys)))


def _settings(office: Office) -> Settings:
    if (settings := office.settings()) is None:
        raise InputError("this folder is not set up yet")
    return settings


def _keys(settings: Settings) -> dict[str, Any]:
    return settings.to_dict() | ({"payee": settings.payee.to_dict()} if settings.payee else {})


def _rates(work: Work) -> dict[str, str]:
    return {key: work.number(key) for key in _RATES if work[key]}


def _payee(work: Work) -> dict[str, object]:
    days = work["days_to_pay"]
    return {key: work[key] for key in _PAYEE if work[key]} | {
        "name": work["payee"],
        "days_to_pay": int(days) if days.isdecimal() and len(days) < 9 else days,
    }


TASKS: dict[str, Task] = {"setup": set_up, "rates": change_rates, "payee": change_payee}
