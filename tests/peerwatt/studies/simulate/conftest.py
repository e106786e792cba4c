import json

import pytest


@pytest.fixture
def simulate(peerwatt):
    def run(*arguments):
        finished = peerwatt("simulate", *arguments, "--json")
        assert finished.status == 0, finished.err
        return json.loads(finished.out)

    return run


@pytest.fixture
def noons(file):
    """A meter file from 1 March 2027, with each member's net kWh at noon of each day."""

    def write(hours=range(24), **nets):
        days = enumerate(zip(*nets.values(), strict=True))
        rows = [
            f"2027-03-{1 + day:02d} {hour:02d}:00,"
            + ",".join(str(it * (hour == 12)) for it in each)
            for day, each in days
            for hour in hours
        ]
        return file(",".join(["start", *(f"{name} net kWh" for name in nets)]), *rows)

    return write
