"""The values that views are made of. Python holds integer units, and JSON gets decimal strings."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer

from clearing.units import format_kwh, format_money, format_price
from ledger.formats.messages import Refusal
from ledger.hex import to_hex
from peerwatt.books.records import Tally
from peerwatt.books.snapshot import Snapshot

Money = Annotated[int, PlainSerializer(format_money, return_type=str)]
Kwh = Annotated[int, PlainSerializer(format_kwh, return_type=str)]
Price = Annotated[int, PlainSerializer(format_price, return_type=str)]
Hash = Annotated[bytes, PlainSerializer(to_hex, return_type=str)]
Basis = Annotated[
    Literal["metered", "partly planned", "planned"],
    Field(
        description="What `benefit` rests on. A trade with no reading counts as delivered, which "
        "is only the plan: `planned` has no reading at all, and `partly planned` lacks some."
    ),
]

T = TypeVar("T")
Row = TypeVar("Row")


class View(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    @classmethod
    def of(cls, record: object, **given: object) -> Self:
        """A field that is not given is the record's of the same name, with `_wh` for `_kwh`."""
        rest = cls.model_fields.keys() - given
        return cls(**given, **{name: getattr(record, name.replace("_kwh", "_wh")) for name in rest})


class Who(View):
    """A participant, or one of the three roles."""

    id: int
    name: str


class Page(View, Generic[T]):
    items: list[T]
    next: int | None
    """Pass it as `cursor` for the next page. Null on the last."""


def page_of(
    rows: Sequence[Row], limit: int, cursor: Callable[[Row], int], view: Callable[[Row], T]
) -> Page[T]:
    """`rows` were fetched with one more than `limit`, to show whether there is a next page."""
    following = cursor(rows[limit]) if len(rows) > limit else None
    return Page(items=[view(row) for row in rows[:limit]], next=following)


def refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a router's `responses`, so that the API's schema lists them."""
    return {status: {"model": Refusal} for status in statuses}


def who(snapshot: Snapshot, account: int) -> Who:
    return Who(id=account, name=snapshot.names.get(account, f"participant {account}"))


def basis(tally: Tally) -> Basis:
    if not tally.readings:
        return "planned"
    return "partly planned" if tally.unread_trades else "metered"


def moment(snapshot: Snapshot, seconds: int) -> datetime:
    """On the market's own clock."""
    return snapshot.publication.moment(seconds)


def price(units: int) -> str:
    """For people: exact, with two decimals at least."""
    whole, _, fraction = format_price(units).partition(".")
    return f"{whole}.{fraction:0<2}"


def when(moment: datetime) -> str:
    return f"{moment.day} {moment:%b %Y, %H:%M}"
