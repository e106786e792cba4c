"""The demo under the community rules, as a visitor takes it."""

from datetime import timedelta
from decimal import Decimal

from ledger.folder import open_ledger
from peerwatt.studies.run.demo_days import community_scenario
from peerwatt.studies.run.player import Player, create_simulation
from peerwatt.studies.run.scenario import Member
from tests.peerwatt.server.markets import SETTLED, client_of, page


def test_a_newcomer_who_does_nothing_sees_a_saving(tmp_path):
    scenario = community_scenario(SETTLED)
    create_simulation(tmp_path, scenario)
    with open_ledger(tmp_path, write=True) as ledger:
        Player(ledger).take_offers(scenario)
        Player(ledger).register([Member("Newcomer", 5, 2_000, sells=False)], {})
    day = {"date": str(SETTLED)}
    with client_of(tmp_path, demo=True) as client:
        shown = client.post("/demo/settlement", json=day).json()["page"]
        assert page(client, shown)["benefit"].text.startswith("Planned savings")
        assert page(client, "/offer")["read"].attributes["data-date"] == str(SETTLED)

        for _ in range(2):  # A second click reads no second day.
            assert client.post("/demo/readings", json=day).json()["page"] == shown
        assert client.get("/api/v1/market").json()["open_days"] == [str(SETTLED + timedelta(1))]
        read = client.get(f"/api/v1{shown}").json()
    assert (read["stage"], read["benefit_basis"]) == ("closed", "metered")
    assert [read["metering"][it] for it in ("members", "missing", "excessive")] == [8, 0, 0]
    (own,) = (it for it in read["outcomes"] if it["participant"]["name"] == "Newcomer")
    # Each kWh taken costs 3.7391 + 0.099 in place of 5.7982.
    assert Decimal(own["benefit"]) == Decimal(own["shared_in_kwh"]) * Decimal("1.9601") > 0
