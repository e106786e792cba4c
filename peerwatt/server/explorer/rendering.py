"""From a template and its values to a page, and how those values are written on it.

Whatever is rounded carries its exact value with it.
"""

import datetime as dt
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader
from markupsafe import Markup, escape

from clearing.units import ENERGY_PLACES, MONEY_PLACES, format_kwh, format_money
from ledger.hex import to_hex
from ledger.market.market import OPERATOR, ORACLE, UTILITY
from peerwatt.books.snapshot import Snapshot
from peerwatt.language import Words, page_environment
from peerwatt.server.auth.audience import viewer
from peerwatt.server.explorer.views.days import Market, market_view
from peerwatt.server.languages import keep_choice, language_of, switches
from peerwatt.server.site import Site
from peerwatt.server.values import price, when
from peerwatt.wording import counted, printable, slot_spans

_DATA = Markup('<data value="{0}" title="Exactly {0}">{1}</data>')


def money(amount: int, places: int = 2) -> Markup:
    """Rounded half away from zero."""
    unit = 10 ** (MONEY_PLACES - places)
    rounded = (abs(amount) + unit // 2) // unit
    return _DATA.format(format_money(amount), _grouped(rounded if amount > 0 else -rounded, places))


def kwh(wh: int) -> Markup:
    return Markup('<data value="{}">{}</data>').format(format_kwh(wh), _grouped(wh, ENERGY_PLACES))


def figure(value: float | None, places: int = 1, unit: str = "") -> str:
    return (
        "–"
        if value is None
        else f"{round(value, places) + 0.0:,.{places}f}{unit}".replace("-", "−")
    )


def percent(share: float | None, places: int = 0) -> str:
    return figure(None if share is None else 100 * share, places, "%")


def name(text: str) -> Markup:
    """Isolated and with control characters spelt out, so that it cannot disturb its neighbours."""
    return Markup("<bdi>{}</bdi>").format(printable(text))


def short(value: bytes | str) -> str:
    text = to_hex(value) if isinstance(value, bytes) else value
    return f"{text[:8]}…{text[-4:]}"


def long_date(day: dt.date) -> str:
    return f"{day:%A} {day.day} {day:%B %Y}"


def heading(key: str) -> str:
    return (
        key.replace("_", " ")
        .capitalize()
        .replace("Kwh", "kWh")
        .replace(" kwh", " kWh")
        .replace(" kw", " kW")
    )


def coded(text: str) -> Markup:
    """With what a message for the terminal puts in backticks shown as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def sentence(text: str) -> Markup:
    return coded(text[:1].upper() + text[1:] + "." * (not text.endswith(".")))


def spans(slots: Sequence[str], labels: Sequence[str]) -> str:
    return slot_spans([labels.index(slot) for slot in slots], labels)


def _grouped(units: int, places: int) -> str:
    whole, fraction = divmod(abs(units), 10**places)
    return f"{'−' * (units < 0)}{whole:,}.{fraction:0{places}d}"


FILTERS: dict[str, Callable[..., Any]] = {
    function.__name__: function
    for function in (
        *(money, kwh, price, figure, percent, name, short, long_date, when),
        *(counted, heading, coded, sentence, spans, printable, to_hex, format_kwh, format_money),
    )
}


@dataclass(frozen=True)
class Visit:
    site: Site
    snapshot: Snapshot
    market: Market
    request: Request | None

    @property
    def words(self) -> Words:
        language = language_of(self.request) if self.request else "en"
        return Words(language, self.market.currency, self.market.timezone)

    def show(self, template: str, status: int = 200, **values: object) -> HTMLResponse:
        values |= {"market": self.market, "demo": self.site.demo}
        if self.request is None:
            return render(template, status, self.words, **values)
        response = render(template, status, self.words, switches=switches(self.request), **values)
        keep_choice(self.request, response)
        return response


@contextmanager
def visit(site: Site, request: Request | None = None) -> Iterator[Visit]:
    """The pages that a visitor meets first give their `request`, and come in her language."""
    with site.index.snapshot() as snapshot:
        yield Visit(site, snapshot, market_view(site, snapshot), request)


def render(template: str, status: int, words: Words, **values: object) -> HTMLResponse:
    page = _templates(words.language).get_template(f"{template}.html")
    return HTMLResponse(page.render(values, words=words), status)


@cache
def _templates(language: str) -> Environment:
    environment = page_environment(PackageLoader("peerwatt.server.explorer"), language)
    environment.filters.update(FILTERS)
    environment.globals.update(OPERATOR=OPERATOR, UTILITY=UTILITY, ORACLE=ORACLE, viewer=viewer)
    return environment
