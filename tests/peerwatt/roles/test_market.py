import json
from datetime import date

import pytest

from ledger.formats.folder import open_ledger
from oracle.settings.settings import Settings
from peerwatt.files.market import read_market
from tests.peerwatt.roles.pilot import signer


def test_the_starter_is_the_defaults_with_comments(blank):
    path = blank.folder / "starter.toml"
    assert blank.peerwatt("market", "starter", path).status == 0
    assert read_market(path) == Settings() and path.read_text().count("#") > 20
    assert "exists already" in blank.peerwatt("market", "starter", path).err


def test_a_live_folder_holds_no_key(pilot):
    assert {path.name for path in pilot.ledger.iterdir()} == {"ledger.json", "chain.sqlite"}
    content = b"".join(path.read_bytes() for path in pilot.ledger.iterdir())
    for key in (bytes(signer(who).key) for who in ("operator", "Sun", "Baan")):
        assert key not in content and key.hex().encode() not in content


def test_a_bad_creation_leaves_nothing(blank):
    oracle, utility = signer("oracle").address, signer("utility").address

    def refusal(oracle, **settings):
        roles = ["--oracle", oracle, "--utility", utility]
        return blank.refused("operator", "market", "create", blank.market_file(**settings), *roles)

    assert "a key of their own" in refusal(utility)
    assert "mistyped" in refusal("0x" + oracle[2:].swapcase())
    assert "needs --feeder" in refusal(oracle, wheeling="flow-mw-mile")
    assert not blank.ledger.exists()


def test_opening_is_safe_to_repeat_and_hard_to_mistype(pilot):
    opened = pilot.do("operator", "market", "open", "--days", 2).out
    assert opened.splitlines() == [
        "2027-03-02 was opened already.",
        "Opened 2027-03-03; offers close at 2027-03-02 18:00 +07.",
    ]
    assert "at most 62 days" in pilot.refused("operator", "market", "open", "--date", "2072-03-04")
    assert "is not the operator's" in pilot.refused("Baan", "market", "open")
    pilot.do("operator", "market", "open", "--date", "2027-03-05")
    assert "was skipped" in pilot.refused("operator", "market", "open", "--days", 5)
    assert [day["day"][-2:] for day in pilot.show()["days"]] == ["02", "03", "05"]


def test_new_terms_hold_only_for_days_not_yet_open(pilot):
    def publish(**settings):
        file = pilot.market_file(**({"metered": True} | settings))
        return pilot.attempt("operator", "market", "publish", file)

    assert "cannot change" in publish(currency="CHF").err
    assert "above the ceiling" in publish(retail=31).err
    assert "floor is below the feed-in rate" in publish(floor=1).err
    assert "new values for: floor, wheeling" in publish(wheeling=0.4).out
    assert "published already" in publish(wheeling=0.4).out
    pilot.do("operator", "market", "open", "--days", 2)
    for day in ("2027-03-02", "2027-03-03"):
        pilot.do("Baan", "wallet", "submit", pilot.orders("12:00,buy,1,5"), "--date", day)
    assert [offer["locked"] for offer in pilot.balance("Baan")["offers"]] == ["5.1", "5.2"]


def test_registration_is_all_or_nothing(blank):
    pilot = blank.create("--feeder", "builtin")
    good, astray, stale = pilot.form("A"), pilot.form("B", bus=999), pilot.form("C", "--sells")
    forged = pilot.form("D")
    forged.write_text(forged.read_text().replace("20000", "90000"))
    pilot.do("operator", "market", "publish", pilot.market_file(connection_fee=11))
    faults = pilot.refused("operator", "market", "register", good, astray, stale, forged)
    assert [line.split("-join.json")[0][-1] for line in faults.splitlines()[:3]] == ["B", "C", "D"]
    assert all(words in faults for words in ("999", "another connection fee", "changed afterwards"))
    assert len(pilot.show()["accounts"]) == 3
    assert pilot.do("operator", "market", "register", good, good).out.splitlines() == [
        "Registered A at bus 12, to buy up to 20 kW.",
        "A is registered already.",
    ]


def test_joining_again_only_grants_more(pilot):
    join = ["wallet", "join", "--bus", 12, "--out", pilot.folder / "form.json", "--name"]
    assert "can only raise" in pilot.refused("Baan", *join, "Baan", "--limit-kw", 19)
    assert "another participant is named" in pilot.refused("new", *join, "Baan", "--limit-kw", 1)
    assert "name of a role" in pilot.refused("new", *join, "Utility", "--limit-kw", 1)
    shown = pilot.do("Baan", *join, "Baan", "--limit-kw", 30, "--sells").err
    assert "connection fee of 10.00 THB, taken from 10% of your sale proceeds" in shown
    assert "can never pass 30 per kWh" in shown
    pilot.do("operator", "market", "register", pilot.folder / "form.json")
    balance = pilot.balance("Baan")
    assert (balance["limit_kw"], balance["sells"], balance["fee_due"]) == ("30", True, "10")


def test_rotation_moves_the_account_its_tokens_and_the_right_to_issue(pilot):
    def rotate(command, old, new):
        keys = ["--new-key", pilot.keystore(new), "--new-password-file", pilot.password]
        return pilot.attempt(old, command, "rotate", *keys)

    with pilot.served():
        pilot.do("Baan", "wallet", "withdraw", 30)
        pilot.offer("Baan", "12:00,buy,1,5")
        assert "once held" in rotate("wallet", "Baan", "Sun").err
        assert rotate("wallet", "Baan", "Baan2").status == 0
        assert rotate("market", "operator", "operator2").status == 0
        assert "was retired" in pilot.refused("Baan", "wallet", "withdraw", 1)
        assert "is not the operator's" in pilot.refused("operator", "market", "open")
        pilot.do("operator2", "market", "issue", 5, "--to", "Baan")
        balance = pilot.balance("Baan2")
        assert (balance["free"], balance["locked"], balance["tokens"]) == ("64.9", "5.1", "35")

        pilot.do("operator2", "market", "replace-oracle", signer("oracle2").address)
        pilot.do("operator2", "market", "clock", "2027-03-01T18:00")
        assert "is not the oracle's" in pilot.refused("oracle", "oracle", "settle")
        pilot.do("oracle2", "oracle", "settle")
    assert pilot.peerwatt("audit", pilot.ledger).status == 0


def test_a_suspended_seller_may_buy_but_not_sell(pilot):
    pilot.fund("Sun", 10)
    pilot.do("operator", "market", "suspend", "Sun")
    assert pilot.balance("Sun")["suspended"]
    assert "Sun (suspended)" in pilot.do(None, "market", "show").out
    sale = pilot.orders("12:00,sell,1,3")
    assert "row 2: the operator has suspended you" in pilot.refused("Sun", "wallet", "submit", sale)
    pilot.offer("Sun", "12:00,buy,1,5")
    assert "not a participant" in pilot.refused("operator", "market", "suspend", "utility")
    pilot.do("operator", "market", "resume", "Sun")
    pilot.offer("Sun", "12:00,sell,1,3")


def test_a_day_is_voided_only_after_its_deadline(pilot):
    void = ["market", "void", "--date", "2027-03-02"]
    pilot.offer("Baan", "12:00,buy,1,5")
    pilot.clock("2027-03-02T00:00")
    assert "the oracle has until 2027-03-02 00:00" in pilot.refused("Baan", *void)
    pilot.clock("2027-03-02T00:00:01")
    assert "`market void`" in pilot.refused("oracle", "oracle", "settle", "--date", "2027-03-02")
    assert "abandoned" in pilot.do(None, "market", "show").out
    pilot.do("Baan", *void)
    assert pilot.balance("Baan")["free"] == "100"


@pytest.mark.parametrize(
    ("day", "eve", "after", "count", "slots"),
    [
        ("2027-03-28", "2027-03-27", "2027-03-29", 92, {"01:45": 7, "03:00": 8, "23:45": 91}),
        (
            "2027-10-31",
            "2027-10-30",
            "2027-11-01",
            100,
            {"02:15+02:00": 9, "02:15+01:00": 13, "23:45": 99},
        ),
    ],
)
def test_days_when_zurich_changes_its_clocks(blank, day, eve, after, count, slots):
    pilot = blank.create(start=f"{eve}T09:00", timezone="Europe/Zurich", metered=True)
    pilot.admit("Sun", "--sells")
    pilot.admit("Baan", deposit=100)
    pilot.do("operator", "market", "open")
    kwh = dict(zip(slots, (1, 2, 3), strict=True))
    pilot.offer("Sun", *(f"{slot},sell,{kwh[slot]},3" for slot in slots))
    pilot.offer("Baan", *(f"{slot},buy,{kwh[slot]},5" for slot in slots))
    unclear = pilot.refused("Baan", "wallet", "submit", pilot.orders("02:15,buy,1,5"))
    assert ("occurs twice" if count == 100 else "no 15-minute slot") in unclear
    pilot.clock(f"{eve}T18:00")
    pilot.do("oracle", "oracle", "settle")

    rows = [f"Baan,{slot},{kwh[slot]},0" for slot in slots]
    rows += [f"Sun,{slot},0,{min(kwh[slot], 2)}" for slot in slots]
    submit = ["meter", "submit", pilot.readings(*rows), "--date", day, "--allow-gaps", "--json"]
    pilot.clock(f"{day}T23:59")
    assert f"does not end until {after} 00:00" in pilot.refused("utility", *submit)
    pilot.clock(f"{after}T00:00")
    assert json.loads(pilot.do("utility", *submit).out)["stage"] == "closed"

    with open_ledger(pilot.ledger) as ledger:
        state = ledger.market.day(date.fromisoformat(day))
        events = list(ledger.market.day_events(state))
    assert (state.terms.slot_count, state.slots_read) == (count, count)
    traded = {event.slot: event.wh for event in events if hasattr(event, "trades")}
    assert traded == {slots[label]: 1000 * kwh[label] for label in slots}
    # 6 kWh at 4.1 and 3.9. Sun pays 10% towards its fee, and 6 for the kWh that it was short.
    assert [pilot.balance(who)["free"] for who in ("Baan", "Sun")] == ["75.4", "15.06"]
    assert pilot.peerwatt("audit", pilot.ledger).status == 0
