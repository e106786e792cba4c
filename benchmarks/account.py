"""A member's own pages, after a year of metered days."""

from datetime import timedelta
from functools import partial

import numpy as np
import requests

from benchmarks.explorer import serving
from benchmarks.figures import Figure, best_seconds, show
from benchmarks.ledgers import FIRST_DAY, scratch
from clearing.rules import COMMUNITY
from clearing.tables import Orders, Readings
from ledger.folder import open_ledger
from ledger.hex import to_hex
from ledger.market.signatures import sign
from oracle.settings.settings import Settings
from peerwatt.cli.console import Progress
from peerwatt.files.orders import OrdersFile
from peerwatt.files.readings import ReadingsFile
from peerwatt.studies.run.keys import SimulationKeys
from peerwatt.studies.run.player import Player, create_simulation
from peerwatt.studies.run.scenario import Scenario

DAYS = 365
_AIM_MS, _ROUNDS = 100, 20
_NAMES = ["Seller", "Buyer"]


def measure(days: int = DAYS) -> list[Figure]:
    path, progress = scratch() / "account", Progress()
    create_simulation(path, _shared_day(0))
    with open_ledger(path, write=True) as ledger:
        for day in range(days):
            progress(f"Building a ledger of {days} days", day, days)
            Player(ledger).play(_shared_day(day))
    key, month = SimulationKeys.read(path).participant("Seller"), _shared_day(days - 1).day
    with serving(path) as url, requests.Session() as browser:
        asked = browser.post(f"{url}/api/v1/sign-in/challenge", json={"site": url}).json()
        answer = {"site": url, "challenge": asked["challenge"], "key": key.address, "cookie": True}
        signature = to_hex(sign(key, asked["typed_data"]))
        browser.post(f"{url}/api/v1/sign-in", json=answer | {"signature": signature})

        def fetch(page: str) -> None:
            response = browser.get(f"{url}{page}?month={month:%Y-%m}", allow_redirects=False)
            assert response.status_code == requests.codes.ok

        times = {
            name: 1000 * best_seconds(partial(fetch, page), _ROUNDS)
            for name, page in {"My account": "/me", "My bill": "/me/bill"}.items()
        }
    return [
        Figure(f"{name} on {days} days", ms, "the aim", _AIM_MS, "ms", 1)
        for name, ms in times.items()
    ]


def _shared_day(index: int) -> Scenario:
    """One slot is read. The pages read a total for each day, however many are."""
    readings = Readings.from_rows([(0, 48, 0, 900), (1, 48, 700, 0)])
    return Scenario(
        Settings(rules=COMMUNITY),
        FIRST_DAY + timedelta(days=index),
        OrdersFile([], Orders.from_rows([]), np.arange(0)),
        ReadingsFile(_NAMES, readings, readings.slot),
    )


if __name__ == "__main__":
    show(measure())
