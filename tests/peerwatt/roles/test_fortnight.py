"""A community's fortnight with each role in a process of its own, on both kinds of chain."""

from tests.anvil import running_anvil
from tests.pilot import NODE_START, Pilot
from tests.processes import apart, roles_apart

# At noon each day Sun exports 3, Baan and Dao import 1 each, and Late imports 3. Dao is a member
# up to the 8th, and Late from the 10th. A shared kWh costs 4.1 and earns 3.9, and the rest costs 6
# or earns 2. On the 3rd the auction trades 1 kWh at 5, which is 1 more than sharing would.
EXPECTED = {
    # 10 + 7 × (7.8 + 2) + 1 + (3.9 + 4) + 6 × 11.7, less the fee of 10.
    "Sun": {"free": "147.7", "debt": "0", "tokens": "0"},
    # 100 − 8 × 4.1 − 1 − 6 × (0.75 × 4.1 + 0.25 × 6) − a payout of 30.
    "Baan-2": {"free": "8.75", "debt": "0", "tokens": "0"},
    # 30 − 7 × 4.1 − a correction of 6.
    "Dao": {"free": "0", "debt": "4.7", "tokens": "0"},
    # 100 − 6 × (2.25 × 4.1 + 0.75 × 6).
    "Late": {"free": "17.65", "debt": "0", "tokens": "0"},
    # 50 + the fee + wheeling on 33 kWh + 7 kWh at retail − 9 at feed-in − Dao's debt.
    "utility": {"free": "85.9", "debt": "0", "tokens": "0"},
    "operator": {"free": "0", "debt": "0", "tokens": "30"},
}
# Format 3 restates the corrected slot, so Dao takes one more kWh from Sun.
RESTATED = {"Sun": {"free": "149.6"}, "Dao": {"debt": "2.8"}, "utility": {"free": "84"}}


def test_on_the_embedded_chain(tmp_path):
    with roles_apart() as roles:
        pilot = Pilot(tmp_path, roles).create(rules="community")
        with pilot.served():
            play_fortnight(pilot, restates=True)
    audited(pilot)


def test_on_anvil_from_a_file_of_format_2(tmp_path):
    with running_anvil("--timestamp", NODE_START) as node, roles_apart() as roles:
        pilot = Pilot(tmp_path, roles)
        pilot.at += ["--rpc", node.url]
        play_fortnight(pilot.create(rules="community", format=2), restates=False)
        audited(pilot, "--rpc", node.url)


def audited(pilot, *flags):
    audit = apart("audit", pilot.ledger, *flags, "--receipt", pilot.folder / "receipt.json")
    assert audit.status == 0, audit.out + audit.err


def play_fortnight(pilot, restates):
    def pay(who, amount):
        payment = [amount, "--from", who, "--reference", f"from {who}"]
        pilot.do("operator", "market", "record-payment", *payment)

    def meter(day):
        rows = "Sun,12:00,0,3", "Baan,12:00,1,0", "Dao,12:00,1,0", "Late,12:00,3,0"
        pilot.meter(f"2027-03-{day:02}", *rows)

    forms = pilot.form("Sun", "--sells"), pilot.form("Baan"), pilot.form("Dao", "--phase", "C")
    pilot.do("operator", "market", "register", *forms)
    for who, amount in (("Sun", 10), ("Baan", 100), ("Dao", 30), ("utility", 50)):
        pay(who, amount)
    pilot.do("operator", "market", "open", "--days", 7)
    # Baan names a delegate, and then loses its key.
    pilot.delegate("Baan")
    pilot.begin_recovery("Baan", "Baan-2")

    for eve in range(1, 15):
        pilot.clock(f"2027-03-{eve:02}T18:00")
        if eve == 2 or not restates:
            assert f"2027-03-{eve + 1:02} is settled" in pilot.do("oracle", "oracle", "settle").out
        if eve > 2:
            meter(eve - 1)
        if eve == 1:
            pilot.offer("Sun", "12:00,sell,1,3")
            flags = ["--for", "Baan", "--receipt", pilot.folder / "receipt.json"]
            pilot.do("bot", "wallet", "submit", pilot.orders("12:00,buy,2,5"), *flags)
        elif eve == 7:
            pilot.do("Dao", "wallet", "leave")
            pilot.do("operator", "market", "open", "--days", 7)
        elif eve == 8:
            pilot.admit("Late")
            pay("Late", 100)
        elif eve == 12:
            pilot.correct("2027-03-05", "Dao,12:00,2,0")

    pilot.clock("2027-03-16T06:00")
    meter(14)
    meter(15)
    pilot.do("Baan-2", "wallet", "finish-recovery")
    assert "retired" in pilot.refused("Baan", "wallet", "withdraw", "all")
    pilot.do("Baan-2", "wallet", "withdraw", 30, "--bank")

    assert pilot.show()["days"] == []
    for who, expected in EXPECTED.items():
        expected = expected | {"locked": "0", "held": "0", "fee_due": "0"}
        expected |= RESTATED.get(who, {}) if restates else {}
        balance = pilot.balance(who)
        assert {name: balance[name] for name in expected} == expected, who
