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
        rows = [
            f"{name},2027-03-{1 + day:02d} {hour:02d}:00,{net if hour == 12 else 0}"
            for name, each in nets.items()
            for day, net in enumerate(each)
            for hour in hours
        ]
        return file("participant,start,net_kwh", *rows)

    return write
