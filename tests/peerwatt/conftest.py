import pytest

from oracle.settings.settings import Settings
from peerwatt.files.meters.days import Selection, read_meters
from peerwatt.files.meters.headings import mapped_column
from peerwatt.files.meters.series import UNITS, MeterOptions
from peerwatt.files.options import FileOptions
from peerwatt.roles.exports import write_export
from tests.once import built_once
from tests.peerwatt.audit import community, restated
from tests.peerwatt.audit.ledgers import neighbours, new_market, play_monday


@pytest.fixture
def file(tmp_path):
    def write(*lines, name="home.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join(lines) + "\n", "utf-8")
        return path

    return write


@pytest.fixture
def load():
    """Each participant's readings, as {"MM-DD HH:MM": (import Wh, export Wh)}."""

    def load(*paths, timezone=Settings.timezone, first=None, gaps="stop", **given):
        options = MeterOptions(
            clock=given.pop("clock", timezone),
            unit=UNITS.get(given.pop("unit", "").lower()),
            columns=dict(map(mapped_column, given.pop("columns", []))),
            files=FileOptions(date_order=given.pop("date_order", None)),
            **given,
        )
        data = read_meters(paths, options, Selection(timezone, first, gaps=gaps))
        found = {name: {} for name in data.names}
        for day in data.days:
            for who, slot, *energy in day.readings.rows():
                when = f"{day.slots.day:%m-%d} {day.slots.labels[slot]}"
                found[data.names[who]][when] = tuple(energy)
        return found

    return load


@pytest.fixture(scope="session")
def community_ledger(tmp_path_factory):
    """An honest ledger under the community rules, which no test may change."""

    def build(path):
        with new_market(path, **community.SETTINGS) as hands:
            community.play_weeks(hands)

    return built_once(tmp_path_factory, "community", build)


@pytest.fixture(scope="session")
def restated_ledger(tmp_path_factory):
    """An honest ledger whose slots are restated, which no test may change."""

    def build(path):
        with new_market(path, **restated.SETTINGS) as hands:
            restated.play_march(hands)
            restated.play_april(hands)

    return built_once(tmp_path_factory, "restated", build)


@pytest.fixture(scope="session")
def monday(tmp_path_factory):
    """An honest ledger of one day, which no test may change."""
    path = tmp_path_factory.mktemp("monday")
    with neighbours(path) as hands:
        play_monday(hands)
    return path


@pytest.fixture(scope="session")
def monday_export(monday, tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "monday.jsonl"
    with path.open("wb") as file:
        write_export(monday, file)
    return path
