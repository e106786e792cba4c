"""One week with each role in a process of its own, on both kinds of chain."""

import json

from tests.anvil import running_anvil
from tests.pilot import NODE_START, Pilot
from tests.processes import apart, roles_apart

# Every trade is at 4, so with wheeling a kWh costs its buyer 4.1 and earns its seller 3.9.
# 9 kWh trade in all. Deviations are charged at 6 and credited at 2.
EXPECTED = {
    # 9 × 3.9 = 35.1, less 10% towards the fee of 10, less 6 undelivered, plus 2 on the void day.
    "Sun": {"free": "0", "debt": "0", "fee_due": "6.49", "tokens": "27.59"},
    # 100 − 5 × 4.1 − 6 on the void day − 50 withdrawn.
    "Baan": {"free": "23.5", "debt": "0", "fee_due": "0", "tokens": "50"},
    # 10 + 4 − 4.1 − 2 × 6.
    "Dao": {"free": "0", "debt": "2.1", "fee_due": "0", "tokens": "0"},
    # 50 − 3 × 4.1.
    "Late": {"free": "37.7", "debt": "0", "fee_due": "0", "tokens": "0"},
    # Wheeling 1.8, fees 3.51, deviations 6 + 6 + 9.9 − 2, less 20 withdrawn.
    "utility": {"free": "5.21", "debt": "0", "fee_due": "0", "tokens": "20"},
    "operator": {"free": "0", "debt": "0", "fee_due": "0", "tokens": "0"},
}


def test_on_the_embedded_chain(tmp_path):
    with roles_apart() as roles:
        pilot = Pilot(tmp_path, roles).create("--feeder", "builtin", metered=True)
        with pilot.served():
            play_week(pilot)
    audited(pilot)


def test_on_anvil(tmp_path):
    with running_anvil("--timestamp", NODE_START) as node, roles_apart() as roles:
        pilot = Pilot(tmp_path, roles)
        pilot.at += ["--rpc", node.url]
        play_week(pilot.create("--feeder", "builtin", metered=True))
        audited(pilot, "--rpc", node.url)
        pilot.at = ["--rpc", node.url, "--address", pilot.address]
        assert pilot.balance("Baan")["free"] == "23.5"


def audited(pilot, *flags):
    audit = apart("audit", pilot.ledger, *flags, "--receipt", pilot.folder / "receipt.json")
    assert audit.status == 0, audit.out + audit.err


def play_week(pilot):
    def trade(buyer, kwh):
        pilot.offer("Sun", f"12:00,sell,{kwh},3")
        pilot.offer(buyer, f"12:00,buy,{kwh},5")

    def settle(eve):
        pilot.clock(f"2027-03-{eve:02}T18:00")
        assert f"2027-03-{eve + 1:02} is settled" in pilot.do("oracle", "oracle", "settle").out
        pilot.clock(f"2027-03-{eve + 1:02}T09:00")

    pilot.admit("Sun", "--sells")
    pilot.admit("Baan", deposit=100)
    pilot.admit("Dao", deposit=10)
    pilot.do("operator", "market", "open", "--days", 7)

    trade("Baan", 2)
    settle(eve=1)

    pilot.offer("Baan", "12:00,buy,2,5", "13:00,buy,1,5")
    trade("Baan", 1)
    settle(eve=2)
    pilot.meter("2027-03-02", "Sun,12:00,0,2", "Baan,12:00,2,0")

    trade("Baan", 2)
    settle(eve=3)
    pilot.meter("2027-03-03", "Sun,12:00,0,1", "Baan,12:00,1,0")

    # Sun takes all that it can before it is known to have delivered half.
    assert "Withdrew 10.53 THB" in pilot.do("Sun", "wallet", "withdraw", "all").out
    trade("Dao", 1)
    settle(eve=4)
    pilot.meter("2027-03-04", "Sun,12:00,0,1", "Baan,12:00,2,0")
    assert pilot.balance("Sun")["free"] == "1.02"

    # The oracle stays away.
    trade("Baan", 1)
    pilot.clock("2027-03-06T09:00")
    assert pilot.balance("Baan")["locked"] == "5.1"
    assert "is void" in pilot.do("Baan", "market", "void", "--date", "2027-03-06").out
    assert pilot.balance("Baan")["locked"] == "0"
    pilot.meter("2027-03-05", "Sun,12:00,0,1", "Dao,12:00,1,0", "Dao,19:00,2,0")
    assert pilot.balance("Dao")["debt"] == "6.1"
    assert "deposit 11.20 THB more" in pilot.refused(
        "Dao", "wallet", "submit", pilot.orders("12:00,buy,1,5")
    )

    pilot.admit("Late", deposit=50)
    pilot.offer("Sun", "12:00,sell,2,ATO")
    submit_offline(pilot, "Late", "12:00,buy,2,ATO")
    settle(eve=6)
    pilot.meter("2027-03-06", "Sun,12:00,0,1", "Baan,12:00,1,0")

    pilot.offer("Baan", "12:00,buy,1,6")
    pilot.do("Baan", "wallet", "cancel")
    trade("Late", 1)
    settle(eve=7)
    pilot.meter("2027-03-07", "Sun,12:00,0,2", "Late,12:00,2,0")

    # The last day's readings never come.
    pilot.fund("Dao", 4)
    assert pilot.balance("Sun")["held"] == "3.9"
    pilot.clock("2027-03-11T09:00")
    pilot.do("Sun", "market", "close")
    for who, amount in (("Sun", "all"), ("Baan", 50), ("utility", 20)):
        pilot.do(who, "wallet", "withdraw", amount)

    assert pilot.show()["days"] == []
    for who, expected in EXPECTED.items():
        expected = expected | {"locked": "0", "held": "0"}
        balance = pilot.balance(who)
        assert {name: balance[name] for name in expected} == expected, who


def submit_offline(pilot, who, row):
    terms, offer, receipt = (
        pilot.folder / f"{name}.json" for name in ("terms", "offer", "receipt")
    )
    pilot.do(None, "wallet", "terms", "--out", terms)
    signing = ["wallet", "sign", pilot.orders(row), "--terms", terms, "--out", offer]
    assert apart(*signing, *pilot.key(who)).status == 0
    relay = "operator" if "--rpc" in pilot.at else None
    pilot.do(relay, "wallet", "submit", offer, "--receipt", receipt)
    assert json.loads(receipt.read_text())["locked"] == "12.2"
