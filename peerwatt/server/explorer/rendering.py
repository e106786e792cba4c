"""From a template and its values to a page, and how those values are written on it.

Whatever is rounded carries its exact value with it.
"""

import datetime as dt
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader
from markupsafe import Markup, escape

from clearing.units import ENERGY_PLACES, MONEY_PLACES, format_kwh, format_money
from ledger.hex import to_hex
from ledger.market.market import OPERATOR, ORACLE, UTILITY
from peerwatt.books.snapshot import Snapshot
from peerwatt.language import Words, page_environment, translations
from peerwatt.server.auth.audience import viewer
from peerwatt.server.explorer.views.days import Market, market_view
from peerwatt.server.languages import keep_choice, language_of, switches
from peerwatt.server.site import Site
from peerwatt.server.values import price, when
from peerwatt.wording import printable, slot_spans

_DATA = Markup('<data value="{}" title="{}">{}</data>')
_LONGEST_RETOLD = 400


def money(words: Words, amount: int, places: int = 2) -> Markup:
    """Rounded half away from zero."""
    unit, exact = 10 ** (MONEY_PLACES - places), format_money(amount)
    rounded = (abs(amount) + unit // 2) // unit
    shown = words.local(_grouped(rounded if amount > 0 else -rounded, places))
    return _DATA.format(exact, words.say("Exactly %(amount)s", amount=words.local(exact)), shown)


def kwh(words: Words, wh: int) -> Markup:
    shown = words.local(_grouped(wh, ENERGY_PLACES))
    return Markup('<data value="{}">{}</data>').format(format_kwh(wh), shown)


def figure(words: Words, value: float | None, places: int = 1, unit: str = "") -> str:
    if value is None:
        return "–"
    return words.local(f"{round(value, places) + 0.0:,.{places}f}{unit}").replace("-", "−")


def percent(words: Words, share: float | None, places: int = 0) -> str:
    return figure(words, None if share is None else 100 * share, places, "%")


def counted(words: Words, count: int, noun: str) -> str:
    """The nouns that are translated are in retold.html."""
    message = f"%(count)s {noun}{'s' * (count != 1)}"
    return words.say(message, count=words.local(f"{count:,}"))


def retold(words: Words, text: str) -> str:
    """English from the audit or the grid check, translated if retold.html lists it."""
    if words.language == "en" or len(text) > _LONGEST_RETOLD:
        return text
    for known, pattern in _patterns().items():
        if found := pattern.fullmatch(text):
            values = {key: retold(words, it) for key, it in found.groupdict().items()}
            return words.say(known, **values)
    return words.local(text) if re.fullmatch(r"-?[\d,.]+(%| pu)?", text) else text


@cache
def _patterns() -> dict[str, re.Pattern[str]]:
    listed = vars(_templates("en").get_template("retold.html").module)["in_pages"]
    blank = re.compile(r"%\\\((\w+)\\\)s")
    escaped = {it: re.escape(it).replace(r"\(s\)", "s?") for it in listed}
    return {it: re.compile(blank.sub(r"(?P<\1>.+?)", text)) for it, text in escaped.items()}


def name(text: str) -> Markup:
    """Isolated and with control characters spelt out, so that it cannot disturb its neighbours."""
    return Markup("<bdi>{}</bdi>").format(printable(text))


def short(value: bytes | str) -> str:
    text = to_hex(value) if isinstance(value, bytes) else value
    return f"{text[:8]}…{text[-4:]}"


def long_date(words: Words, day: dt.date) -> str:
    return f"{day:%A} " * (words.language == "en") + words.day(day)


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


def spans(words: Words, slots: Sequence[str], labels: Sequence[str]) -> str:
    text = slot_spans([labels.index(slot) for slot in slots], labels)
    return text if words.language == "en" else text.replace(" to ", "–")


def schema_type(schema: dict[str, Any]) -> Markup:
    """A type in the OpenAPI schema, in words."""
    if "$ref" in schema:
        return Markup('<a href="#{0}">{0}</a>').format(schema["$ref"].rpartition("/")[2])
    if "anyOf" in schema:
        return Markup(" or ").join(map(schema_type, schema["anyOf"]))
    if "enum" in schema or "const" in schema:
        return escape(" or ".join(map(repr, schema.get("enum") or [schema["const"]])))
    if "items" in schema:
        return Markup("list of ") + schema_type(schema["items"])
    if isinstance(values := schema.get("additionalProperties"), dict):
        return Markup("map of ") + schema_type(values)
    kind = schema.get("format") or schema.get("type", "any")
    return escape(" or ".join(kind) if isinstance(kind, list) else kind)


def _grouped(units: int, places: int) -> str:
    whole, fraction = divmod(abs(units), 10**places)
    return f"{'−' * (units < 0)}{whole:,}.{fraction:0{places}d}"


def _filters(words: Words) -> dict[str, Callable[..., Any]]:
    as_is = name, short, when, heading, coded, sentence, printable, to_hex, format_kwh, format_money
    worded = money, kwh, figure, percent, counted, retold, long_date, spans
    filters: dict[str, Callable[..., Any]] = {
        "local": words.local,
        "schema_type": schema_type,
        "price": lambda units: words.local(price(units)),
        "brief": lambda number: words.local(f"{number:g}"),
        "date": str if words.language == "en" else words.day,
        "translated": translations(words.language).gettext,
    }
    filters |= {it.__name__: it for it in as_is}
    if words.language != "en":
        filters["when"] = lambda moment: f"{words.day(moment)}, {moment:%H:%M}"
    return filters | {it.__name__: partial(it, words) for it in worded}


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
    """The pages that the navigation leads to give their `request`, and come in her language."""
    with site.index.snapshot() as snapshot:
        yield Visit(site, snapshot, market_view(site, snapshot), request)


def render(template: str, status: int, words: Words, **values: object) -> HTMLResponse:
    page = _templates(words.language).get_template(f"{template}.html")
    return HTMLResponse(page.render(values, words=words), status)


@cache
def _templates(language: str) -> Environment:
    environment = page_environment(PackageLoader("peerwatt.server.explorer"), language)
    environment.filters.update(_filters(Words(language)))
    environment.globals.update(OPERATOR=OPERATOR, UTILITY=UTILITY, ORACLE=ORACLE, viewer=viewer)
    environment.globals["N_"] = str
    return environment
