import argparse

import pytest

from peerwatt.cli.options.files import add_file_options
from peerwatt.cli.options.market import add_market_options
from peerwatt.cli.options.meters import add_meter_options, meter_data, meter_settings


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

    def load(*arguments):
        parser = argparse.ArgumentParser()
        add_meter_options(parser)
        add_market_options(parser, with_date=False)
        add_file_options(parser)
        args = parser.parse_args([str(argument) for argument in arguments])
        data = meter_data(args, meter_settings(args))
        found = {name: {} for name in data.names}
        for day in data.days:
            for who, slot, *energy in day.readings.rows():
                when = f"{day.slots.day:%m-%d} {day.slots.labels[slot]}"
                found[data.names[who]][when] = tuple(energy)
        return found

    return load
