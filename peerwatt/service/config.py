"""The service's config file, in TOML. `deploy/service.toml` lists its keys."""

from pathlib import Path
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from clearing.choices import Choice
from clearing.errors import InputError
from peerwatt.files.market import parse_toml
from peerwatt.files.meters.answers import answered
from peerwatt.files.meters.series import INTERVALS, UNITS, Factors, MeterOptions, Stamp, Values
from peerwatt.files.text import decode, read_bytes
from peerwatt.roles.roster import parse_site
from peerwatt.roles.session.connection import TIMEOUT_SECONDS, MarketLocation, is_url

FORMAT = 1
_MOST_BYTES = 100_000


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    assert isinstance(info.context, Path)
    return info.context / path


Place = Annotated[Path, Field(strict=False), AfterValidator(_beside_the_file)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Node(_Table):
    rpc: str
    address: str | None = None
    inputs: Place | None = None
    chain_id: int | None = None
    confirmations: int = Field(0, ge=0)
    max_fee: float | None = None


class Holder(_Table):
    key: Place
    password_file: Place | None = None


class Operator(Holder):
    days_open: int = Field(3, ge=1, le=30)
    rates: Place | None = None


class Oracle(Holder):
    background: Place | None = None
    feeder: Place | None = None


class Files(_Table):
    """What meter files leave open, as the flags of `meter inspect` give it."""

    clock: str | None = None
    stamp: Stamp | None = None
    unit: str | None = None
    interval: int | None = None
    column: list[str] = []
    values: Values | None = None
    max_kw: float | None = Field(default=None, gt=0)
    factors: Factors | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    sheet: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.unit and self.unit.lower() not in UNITS:
            raise ValueError("unit is kW, kWh, W, Wh, MW or MWh")
        if self.interval not in (None, *INTERVALS):
            raise ValueError("interval is a number of minutes that divides an hour")
        try:
            ZoneInfo(self.clock or "UTC")
            b"a".decode(self.encoding or "ascii", "ignore")
        except (LookupError, OSError) as error:
            raise ValueError(error.args[0]) from None
        self.options("UTC")  # What the inbox would refuse at every file must stop the start.
        return self

    def choices(self) -> list[Choice]:
        given = {name: value for name, value in self if value and name != "column"}
        columns = [Choice("column", it) for it in self.column]
        return columns + [Choice(name, str(value)) for name, value in given.items()]

    def options(self, zone: str) -> MeterOptions:
        return answered(MeterOptions(zone), self.choices())


class Utility(Holder):
    inbox: Place
    quiet_seconds: float = Field(60, ge=0)
    last_call_hours: float = Field(6, gt=0, lt=24)
    export_only: list[str] = []
    files: Files = Files()


class Backups(_Table):
    folder: Place
    every_minutes: float = Field(60, ge=0)
    keep: int | None = Field(None, ge=1)


class Config(_Table):
    format: Literal[1]
    ledger: str | None = None
    roster: Place | None = None
    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, lt=2**16)
    public_url: Annotated[str, AfterValidator(parse_site)] | None = None
    poll_seconds: float = Field(10, gt=0, le=300)
    timeout_seconds: int = Field(TIMEOUT_SECONDS, ge=1, le=86_400)
    node: Node | None = None
    operator: Operator | None = None
    oracle: Oracle | None = None
    utility: Utility | None = None
    relayer: Holder | None = None
    backups: Backups | None = None

    @field_validator("ledger")
    @classmethod
    def _locate(cls, ledger: str, info: ValidationInfo) -> str:
        return ledger if is_url(ledger) else str(_beside_the_file(Path(ledger), info))

    @model_validator(mode="after")
    def _check(self) -> Self:
        folder = self.folder
        if self.ledger is None and not (self.node and self.node.address):
            raise ValueError("name the market: ledger, or else [node] with rpc and address")
        if folder is None:
            for name in ("backups", "relayer", "public_url"):
                if getattr(self, name):
                    raise ValueError(f"{name} belongs where ledger is a folder, which is served")
            if not self.roles:
                raise ValueError("there is nothing to do: add [operator], [oracle] or [utility]")
            return self
        if self.roster or (self.node and self.node.inputs):
            raise ValueError("a ledger folder has its own roster and inputs; name no others")
        if self.relayer and not self.node:
            raise ValueError("[relayer] pays for gas on a node, so it needs [node]")
        for kept in (self.backups and self.backups.folder, self.utility and self.utility.inbox):
            if kept and kept.resolve().is_relative_to(folder.resolve()):
                raise ValueError(f"{kept} would be lost with the ledger folder; keep it outside")
        return self

    @property
    def folder(self) -> Path | None:
        return None if self.ledger is None or is_url(self.ledger) else Path(self.ledger)

    @property
    def roles(self) -> dict[str, Holder]:
        given = {"operator": self.operator, "oracle": self.oracle, "utility": self.utility}
        return {role: holder for role, holder in given.items() if holder}

    @property
    def location(self) -> MarketLocation:
        return MarketLocation(self.ledger, timeout=self.timeout_seconds, **dict(self.node or {}))


def read_config(path: Path) -> Config:
    """Paths in it are taken from its own folder."""
    data = parse_toml(decode(read_bytes(path, _MOST_BYTES), str(path), None), path)
    if isinstance(version := data.get("format"), int) and version > FORMAT:
        raise InputError(f"{path} has format {version}; upgrade Peerwatt to read it")
    try:
        return Config.model_validate(data, context=path.parent)
    except ValidationError as error:
        causes = (_cause(it["loc"], it["type"], it["msg"]) for it in error.errors())
        raise InputError("\n".join(f"{path}: {cause}" for cause in causes)) from None


def _cause(place: tuple[int | str, ...], kind: str, message: str) -> str:
    """It never repeats a value, which may be a password in the wrong place."""
    key = ".".join(map(str, place))
    if place[-1:] == ("password",):
        return f"{key}: no password belongs here; name a file that holds it, in password_file"
    known = {"extra_forbidden": "there is no such key", "missing": "this is needed"}
    return f"{key}: " * bool(key) + known.get(kind, message.removeprefix("Value error, "))
