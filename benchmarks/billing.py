"""`peerwatt bill`: a messy quarter, and kills.

`python -m benchmarks.billing FILE` also holds a month of a file of real homes against `simulate`.
"""

import json
import sys
from decimal import Decimal
from pathlib import Path

from benchmarks.figures import Figure, show
from benchmarks.ledgers import scratch
from tests.peerwatt.treasury import stories
from tests.peerwatt.treasury.court import Court


def measure() -> list[Figure]:
    return [*quarter(), kills()]


def quarter() -> list[Figure]:
    clean = stories.Quarter(scratch() / "clean", stories.WHOLE_QUARTER).clean().balances()
    messy = stories.Quarter(scratch() / "messy", stories.WHOLE_QUARTER).messy()
    stories.require_sound_bills(messy)
    assert messy.run("audit", messy.ledger).status == 0
    wrong = sum(it != clean[name] for name, it in messy.balances().items())
    return [Figure("Balances that a messy quarter changes", wrong, "all", len(clean), "homes", 0)]


def kills() -> Figure:
    """It fails at the first that ends otherwise."""
    court = Court(scratch() / "first")
    count = stories.finish_after_each_kill(court, court.first_files(), scratch() / "killed")
    return Figure("Kills that change a bill", 0, "one at each write", count, "kills", 0)


def against_simulation(file: Path) -> Figure:
    """`file` has a load and a PV column for each home, as CityLearn's do, from 1 August 2016."""
    court, homes = Court(scratch(), "2016-09-05T09:00"), file.read_text().partition("\n")[0]
    names = dict.fromkeys(heading.split()[0] for heading in homes.split(",")[1:])
    lines = ["format = 3", 'timezone = "Etc/GMT+8"', "start = 2016-08-01"]
    market = court.file("market.toml", *lines)
    rows = [f"{name},{name},{name},50,yes" for name in names]
    issued = court.bill(file, "--market", market, *court.roster(*rows))["issued"]
    days = "--from", "2016-08-01", "--to", "2016-08-31"
    simulated = court.run("simulate", file, "--market", market, *days, "--json")
    options = json.loads(simulated.out)["decision"]["options"]
    (homes,) = (it["participants"] for it in options if it["option"] == "sharing")
    costs = {it["participant"]: Decimal(it["bill"]) - Decimal(it["saving"]) for it in homes}
    bills = {it.figures.name: it.figures for it in court.issued()}
    assert len(issued) == len(costs) == len(names)
    wrong = sum(
        -it.closing - it.connection_fee != costs[name].scaleb(9) for name, it in bills.items()
    )
    return Figure("Bills that differ from `simulate`", wrong, "all", len(bills), "homes", 0)


if __name__ == "__main__":
    show([against_simulation(Path(sys.argv[1]))] if sys.argv[1:] else measure())
