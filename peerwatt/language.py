"""What a householder reads, in her language: sentences, amounts and dates."""

import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from decimal import ROUND_HALF_UP, Decimal
from functools import cache, partial
from importlib.resources import files
from zoneinfo import ZoneInfo

from babel.dates import format_date
from babel.messages.mofile import write_mo
from babel.messages.pofile import read_po
from babel.numbers import NumberFormatError, format_decimal, parse_decimal
from babel.support import NullTranslations, Translations
from jinja2 import Environment, PackageLoader, StrictUndefined

from clearing.errors import Message
from clearing.units import ENERGY_PLACES, MONEY_PLACES, PRICE_PLACES

LANGUAGES = {"en": "English", "de": "Deutsch", "th": "ไทย"}
_LOCALES = {"en": "en_GB", "de": "de_DE", "th": "th_TH"}
# Thais count years from the Buddha's death, and Babel has only the Gregorian calendar.
_YEARS_AHEAD = {"th": 543}
_AFTER_DAY = {"de": "."}
_LONGEST_NUMBER = 20
# The values of a message that are figures, which come with the English marks.
_FIGURES = {"amount", "owes", "ours", "least", "most", "more", "kw", "kwh"}
_MARKS = {"de": str.maketrans(".,", ",.")}


def best_language(accepted: str) -> str:
    """From a browser's Accept-Language.

    >>> best_language("fr, en;q=0.5, th-TH;q=0.8"), best_language("th;q=0"), best_language("")
    ('th', 'en', 'en')
    """
    best, most = "en", 0.0
    for entry in accepted.lower().replace(" ", "").split(","):
        tag, _, quality = entry.partition(";q=")
        weight = float(quality) if quality.replace(".", "", 1).isdecimal() else 1
        if (language := tag.partition("-")[0]) in LANGUAGES and weight > most:
            best, most = language, weight
    return best


@dataclass(frozen=True)
class Words:
    """
    >>> Words("th", "THB").money(-1234_565_000_000), Words("th").day(date(2027, 3, 2))
    ('−1,234.57\\xa0บาท', '2 มีนาคม 2570')
    >>> Words("de", "EUR").money(1234_500_000_000), Words("de").day(date(2027, 3, 2))
    ('1.234,50\\xa0EUR', '2. März 2027')
    """

    language: str
    currency: str = ""
    timezone: str = "UTC"

    def say(self, message: str, /, **values: object) -> str:
        return translations(self.language).gettext(message) % values

    def tell(self, message: str, unknown: str = "", has_places: bool = True) -> str:
        """A command's message as the pages word it, with `unknown` for any part that they do not.

        What was typed into a form is in no file or row, so it does not have places.
        """
        tell = partial(self.tell, unknown=unknown, has_places=has_places)
        if parts := getattr(message, "parts", ()):
            return "\n".join(dict.fromkeys(map(tell, parts)))
        values = dict(getattr(message, "values", {}))
        if (wording := wordings().get(getattr(message, "template", message))) is None:
            return unknown
        if not has_places and "cause" in values and values.keys() & {"file", "rows"}:
            return tell(str(values["cause"]))
        for name, value in values.items():
            if name == "cause" or isinstance(value, Message):
                values[name] = tell(str(value))
            elif name == "key":
                values[name] = self.tell(re.split(r"\W", str(value))[-1]) or value
            elif isinstance(value, date):
                values[name] = self.day(value)
            elif name in _FIGURES:
                values[name] = self.local(str(value))
        return self.say(wording, **values).strip()

    def amount(self, money: int) -> str:
        return self._number(money, MONEY_PLACES, 2, 2)

    def money(self, money: int) -> str:
        return f"{self.amount(money)}\xa0{self.unit}"

    @property
    def unit(self) -> str:
        return self.say("THB") if self.currency == "THB" else self.currency

    def price(self, price: int, places: int = PRICE_PLACES) -> str:
        return self._number(price, PRICE_PLACES, 2, places)

    def energy(self, wh: int, places: int = ENERGY_PLACES) -> str:
        """In kWh, or watts in kW."""
        return self._number(wh, ENERGY_PLACES, 0, places)

    def kwh(self, wh: int) -> str:
        shown = self.energy(wh, ENERGY_PLACES if abs(wh) < 100 else 2)
        return "\xa0".join([shown, self.say("kWh")])

    def percent(self, bps: int) -> str:
        return f"{self._number(bps, 2, 0, 2)}%"

    def local(self, number: str) -> str:
        """A number written the English way, with the reader's marks."""
        return number.translate(_MARKS.get(self.language, {}))

    def day(self, day: date) -> str:
        return f"{self._ordinal(day)} {self._date(day, 'MMMM')} {self._year(day)}"

    def short_day(self, day: date) -> str:
        return self._ordinal(day) + self._date(day, "\xa0MMM")

    def days(self, days: Iterable[date]) -> str:
        """Of one month, with each run as its first and last."""
        runs: list[list[date]] = []
        for day in sorted(days):
            if not runs or (day - runs[-1][-1]).days > 1:
                runs.append([])
            runs[-1].append(day)
        parts = ["–".join(map(self._ordinal, sorted({run[0], run[-1]}))) for run in runs]
        parts[-1] += self._date(runs[-1][-1], " MMMM")
        return ", ".join(parts)

    def month(self, month: date) -> str:
        return f"{self._date(month, 'LLLL')} {self._year(month)}"

    def months(self, first: date, last: date) -> str:
        return " – ".join(dict.fromkeys([self.month(first), self.month(last)]))

    def time(self, seconds: int) -> str:
        moment = datetime.fromtimestamp(seconds, ZoneInfo(self.timezone))
        return self.say("%(day)s at %(time)s", day=self.day(moment), time=moment.strftime("%H:%M"))

    def parse(self, text: str, places: int) -> int | None:
        """A typed number, in fractions of `places` digits. None if it is not exactly one."""
        digits = "".join(str(int(char)) if char.isdecimal() else char for char in text.strip())
        if len(digits) > _LONGEST_NUMBER or not digits.replace(",", "").replace(".", "").isdigit():
            return None
        try:
            number = parse_decimal(digits, _LOCALES[self.language], strict=True).scaleb(places)
        except NumberFormatError:
            return None
        return int(number) if number == int(number) else None

    def render(self, template: str, /, **values: object) -> str:
        return _templates(self.language).get_template(template).render(values, words=self)

    def _number(self, units: int, places: int, least: int, most: int) -> str:
        number = Decimal(units).scaleb(-places).quantize(Decimal(1).scaleb(-most), ROUND_HALF_UP)
        pattern = "#,##0" + f".{'0' * least:#<{most}}" * bool(most)
        return "−" * (number < 0) + format_decimal(abs(number), pattern, _LOCALES[self.language])

    def _date(self, day: date, pattern: str) -> str:
        return format_date(day, pattern, _LOCALES[self.language])

    def _ordinal(self, day: date) -> str:
        return f"{day.day}{_AFTER_DAY.get(self.language, '')}"

    def _year(self, day: date) -> int:
        return day.year + _YEARS_AHEAD.get(self.language, 0)


@cache
def wordings() -> dict[str, str]:
    """By a message's template, what a page says instead. That names no flag, and is translated."""
    with (files("peerwatt") / "locale" / "en.po").open("rb") as source:
        return {str(it.id): str(it.string) for it in read_po(source) if it.id}


@cache
def translations(language: str) -> NullTranslations:
    """Compiled here, so that no stale or missing .mo file can ship."""
    if language == "en":
        return NullTranslations()
    compiled = io.BytesIO()
    with (files("peerwatt") / "locale" / f"{language}.po").open("rb") as source:
        write_mo(compiled, read_po(source))
    compiled.seek(0)
    return Translations(compiled)


def page_environment(loader: PackageLoader, language: str) -> Environment:
    """Every value is escaped, and every sentence translated."""
    environment = Environment(
        loader=loader,
        extensions=["jinja2.ext.i18n"],
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.install_gettext_translations(translations(language), newstyle=True)  # type: ignore[attr-defined]
    return environment


@cache
def _templates(language: str) -> Environment:
    """A template's name starts at the package's folder."""
    return page_environment(PackageLoader("peerwatt", "."), language)
