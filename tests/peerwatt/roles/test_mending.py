"""Late days, replaced rates, reaching back and adjustments, through the commands.

Retail is 6 and feed-in 2. Shared, a kWh costs 4.1 and earns 3.9, so each side gains 1.9.
"""

import json
from decimal import Decimal

import pytest

from ledger.formats.action import SignedAction
from ledger.market.signatures import signer_of
from tests.anvil import running_anvil
from tests.paths import DATA
from tests.peerwatt.roles.test_community_days import audited
from tests.pilot import NODE_START, Pilot, Terminal, signer

DAY = "2027-03-02"
NOON = "Sun,12:00,0,2", "Baan,12:00,3,0"


def balances(pilot):
    """Each member's, as text."""
    signs = {"free": 1, "locked": 1, "held": 1, "debt": -1}
    return {
        it["name"]: f"{sum(sign * Decimal(it[key]) for key, sign in signs.items()).normalize():f}"
        for it in pilot.show()["accounts"][3:]
    }


def publish(pilot, more="", **settings):
    file = pilot.market_file(**{"format": 3} | settings)
    file.write_text(file.read_text() + more)
    return pilot.attempt("operator", "market", "publish", file)


def reach(pilot, who, *flags):
    path = pilot.folder / f"{who}-reach.json"
    pilot.do(who, "wallet", "reach-back", *flags, "--out", path)
    return path


def approval(pilot, who, amount, kind, reason="A mistake"):
    path = pilot.folder / f"{kind}.json"
    flags = "--kind", kind, "--reason", reason, "--out", path
    return path, ("utility", "meter", "approve-adjustment", who, amount, *flags)


def adjust(pilot, *given):
    path, command = approval(pilot, *given)
    pilot.do(*command)
    return pilot.do("operator", "market", "adjust", path)


def test_late_readings_share_and_each_correction_restates_the_neighbours(community):
    community.clock("2027-09-01T09:00")
    assert "share 2 kWh" in community.meter(DAY, *NOON).err
    # Sun pays half of its gain of 3.8 towards its fee. Baan pays 2 × 4.1 + 6.
    assert balances(community) == {"Sun": "5.9", "Baan": "85.8", "Dao": "0"}

    correct = "meter", "correct", community.readings("Dao,12:00,1,0"), "--date", DAY, "--json"
    assert json.loads(community.do("utility", *correct).out)["participants"] == [
        {"participant": "Baan", "readings": 0, "owed": "0.95"},
        {"participant": "Dao", "readings": 1, "owed": "5.05"},
    ]
    assert "already" in community.correct(DAY, "Dao,12:00,1,0").out
    community.do(
        "utility", *correct[:2], community.readings(NOON[0]), *correct[3:], "--remove", "Dao"
    )
    assert balances(community) == {"Sun": "5.9", "Baan": "85.8", "Dao": "0"}

    assert "replace those on the ledger" in community.meter(DAY, "Sun,12:00,0,0").err
    assert balances(community) == {"Sun": "0", "Baan": "82", "Dao": "0"}
    assert community.balance("Sun")["fee_due"] == "10"
    community.clock("2028-03-03T00:01")
    assert "until 2028-03-03 00:00" in community.refused("utility", *correct)
    assert audited(community)["passed"]


def test_money_that_readings_moved_is_shown_and_can_be_withdrawn(community):
    community.clock("2027-03-03T06:00")
    assert [it["day"] for it in community.show()["days"]] == [DAY]
    community.meter(DAY, *NOON)
    assert community.show()["days"] == []
    # The utility's funds now cover every credit, so these are left to each account's next step.
    community.correct(DAY, "Sun,13:00,0,1", "Baan,14:00,2,0")
    shown = {who: community.balance(who) for who in ("Sun", "Baan", "utility")}
    assert [(it["free"], it["debt"], it["withdrawable"]) for it in shown.values()] == [
        ("7.9", "0", "7.9"),
        ("73.8", "0", "73.8"),
        ("18.3", "0", "18.3"),
    ]
    status = json.loads(community.do(None, "meter", "status", "--json").out)
    assert (status["debts"], status["free"], status["credits_owed"]) == ([], "18.3", "0")
    with community.served():
        for who, it in shown.items():
            assert f"Withdrew {it['free']}0" in community.do(who, "wallet", "withdraw", "all").out


def test_a_trader_waits_only_for_its_own_readings_or_the_deadline(community):
    community.fund("Sun", 10)
    community.offer("Baan", "13:00,buy,1,5")
    community.offer("Sun", "13:00,sell,1,3")
    community.settle(2)
    community.meter(DAY, "Baan,13:00,1,0")
    assert community.balance("Sun")["held"] == "3.9"
    assert "No day is ready" in community.do("Baan", "market", "close").out
    community.clock("2027-03-05T00:01")
    community.do("Baan", "market", "close")
    assert [community.balance("Sun")[key] for key in ("free", "locked", "held")] == [
        "13.9",
        "0",
        "0",
    ]


def test_opening_a_day_first_opens_those_since_the_start_or_the_last(blank):
    blank.create(format=3, standing_charge=0.96, first_day="2027-02-27")
    assert "before the market's start" in blank.refused(
        "operator", "market", "open", "--date", "2027-02-26"
    )
    opened = blank.do("operator", "market", "open").out.splitlines()
    assert [(line[7:17], "readings only" in line) for line in opened] == [
        ("2027-02-27", True),
        ("2027-02-28", True),
        ("2027-03-01", True),
        (DAY, False),
    ]
    assert blank.do("operator", "market", "open", "--date", "2027-03-04").out.count("Opened") == 2
    assert "first day was 2027-02-27" in publish(blank, start="2027-02-01").err

    blank.admit("Baan")
    blank.do("operator", "market", "reach-back", reach(blank, "Baan", "--from", "2027-02-28"))
    submit = "meter", "submit", blank.readings("Baan,12:00,1,0"), "--date"
    assert "no member on 2027-02-27" in blank.refused("utility", *submit, "2027-02-27")
    blank.do("utility", *submit, "2027-02-28")
    assert balances(blank) == {"Baan": "-6.01"}


def test_a_tariff_starts_on_its_date_on_days_that_are_open_already(community, monkeypatch):
    community.do("operator", "market", "open", "--days", 4)
    community.fund("Sun", 10)
    community.offer("Baan", "13:00,buy,1,5")
    community.offer("Sun", "13:00,sell,1,3")
    community.settle(2)
    community.clock("2027-03-04T06:00")
    community.meter("2027-03-03", "Dao,19:00,1,0")
    change = "[[changes]]\nfrom = 2027-03-02\nretail = 7\n"

    with monkeypatch.context() as patch:
        patch.setattr("sys.stdin", Terminal("no\n"))
        refused = publish(community, change)
    assert refused.status == 2 and "1.00 THB" in refused.err
    assert community.show()["settings"]["changes"] == []

    said = publish(community, change).out
    assert "Replaced the rates of 2027-03-03 to 2027-03-04." in said
    assert "stay on 2027-03-02, since members traded" in said
    assert "stay on 2027-03-05 until the auction is over" in said
    assert "Restated 1 day" in community.do("utility", "meter", "restate").out
    assert "Every reading stands" in community.do("utility", "meter", "restate").out
    assert balances(community)["Dao"] == "-7"

    community.clock("2027-03-06T06:00")
    assert "Replaced the rates of 2027-03-05." in community.do("operator", "market", "open").out
    for day in (DAY, "2027-03-05"):
        community.meter(day, "Dao,19:00,1,0")
    assert balances(community)["Dao"] == "-20"
    assert audited(community)["passed"]


def test_a_dynamic_tariffs_day_is_corrected_from_a_new_table(blank):
    def table(retail):
        rows = (f"{DAY} {hour:02}:00,{retail},2\n" for hour in range(24))
        return "--rates", blank.file("rates.csv", "start,retail,feed_in\n" + "".join(rows))

    blank.create(format=3, dynamic_rates=True).admit("Baan")
    blank.do("operator", "market", "open", *table(6))
    blank.clock("2027-03-03T06:00")
    blank.meter(DAY, "Baan,12:00,1,0")
    assert "already" in blank.do("operator", "market", "replace-rates").out
    assert "rate_ceiling" in blank.refused("operator", "market", "replace-rates", *table(31))
    assert "`meter restate`" in blank.do("operator", "market", "replace-rates", *table(5)).out
    blank.do("utility", "meter", "restate")
    assert balances(blank) == {"Baan": "-5"}
    assert "whole of 2027-03-03" in blank.refused("operator", "market", "open", *table(5))


def test_what_cannot_be_published(community):
    assert publish(community, ledger_open_to="auditors").status == 0
    assert "can never be widened" in publish(community).err
    assert "created with format = 3" in publish(community, format=2, rules="community").err
    more = {"ledger_open_to": "auditors", "feed_in": 1, "retail": 30, "standing_charge": 301}
    assert "standing_charge: 301 is above 300" in publish(community, **more).err


def test_an_unlisted_seller_reaches_back_and_then_has_its_fee_lowered(community):
    community.clock("2027-03-03T06:00")
    community.meter(DAY, "Dao,12:00,0,6", "Baan,12:00,2,0")
    # It may not share, and is credited feed-in up to its limit of 5 kWh.
    assert balances(community) == {"Sun": "0", "Baan": "88", "Dao": "10"}
    sign = "wallet", "reach-back", "--out", community.folder / "none.json", "--from"
    assert "nothing to sign" in community.do("Dao", *sign, DAY, "--limit-kw", 10).out
    assert "days from 2026-03-03" in community.refused("Dao", *sign, "2026-03-01")

    with community.served():
        file = reach(community, "Dao", "--from", DAY, "--to", DAY, "--limit-kw", 24, "--sells")
        assert "only the operator" in community.refused("Dao", "wallet", "submit", file)
        assert "`meter restate`" in community.do("operator", "market", "reach-back", file).out
        assert "used already" in community.do("operator", "market", "reach-back", file).err
        assert "-3.90 THB" in community.do("utility", "meter", "restate").err
    # 2 × 3.9 + 4 × 2, less 1.9 of its fee.
    assert balances(community) == {"Sun": "0", "Baan": "91.8", "Dao": "13.9"}

    lower = "market", "reach-back", reach(community, "Dao", "--fee", 1)
    assert "give --lower-fee" in community.refused("operator", *lower)
    community.do("operator", *lower, "--lower-fee")
    assert (balances(community)["Dao"], community.balance("Dao")["fee_due"]) == ("14.8", "0")
    assert audited(community)["passed"]


def test_a_mistyped_payment_is_taken_back_and_recorded_again(community):
    def record(amount):
        flags = "--from", "Dao", "--reference", "TX 17"
        return community.attempt("operator", "market", "record-payment", amount, *flags)

    record(618)
    assert "each payment needs its own" in record(61.8).err
    too_much = approval(community, "Dao", "618.01", "payment-reversed")[1]
    assert "at most 618.00 THB" in community.refused(*too_much)
    assert "charges Dao 618.00 THB" in adjust(community, "Dao", 618, "payment-reversed").err
    again = community.do("operator", "market", "adjust", community.folder / "payment-reversed.json")
    assert "made already" in again.out
    assert "recorded already" in record(618).out
    assert ["Recorded" in record(61.8).out for _ in range(2)] == [True, False]
    assert community.balance("Dao")["withdrawable"] == "61.8"
    assert community.balance("operator")["free"] == "618"
    assert audited(community)["passed"]


def test_a_credit_is_given_once_and_taken_back_no_further(community):
    adjust(community, "Baan", 5, "goodwill")
    again = community.do("operator", "market", "adjust", community.folder / "goodwill.json")
    assert "made already" in again.out
    for given, cause in (
        (("Baan", 6, "credit-taken-back"), "at most 5.00 THB"),
        (("oracle", 1, "goodwill"), "not a member"),
        (("Baan", 1, "goodwill", " "), "give a reason"),
        (("Baan", 1, "goodwill", "x" * 201), "give a reason"),
    ):
        assert cause in community.refused(*approval(community, *given)[1])
    adjust(community, "Baan", 2, "credit-taken-back", "ผิดห้อง")
    assert balances(community)["Baan"] == "103"


@pytest.mark.parametrize("name", ["reach-back-1.json", "adjustment-1.json"])
def test_the_stored_files_keep_their_signatures(name):
    signed = SignedAction.from_bytes(content := (DATA / "formats" / name).read_bytes(), name)
    who = "Dao" if name.startswith("reach") else "utility"
    assert signer_of(signed.typed_data, signed.consent.signature) == signer(who).address
    assert signed.to_bytes() == content


def test_it_all_works_on_a_node(blank):
    with running_anvil("--timestamp", NODE_START) as node:
        blank.at += ["--rpc", node.url]
        blank.create(format=3, first_day="2027-02-28").admit("Baan", deposit=100)
        blank.do("operator", "market", "open")
        blank.do("operator", "market", "reach-back", reach(blank, "Baan", "--from", "2027-02-28"))
        blank.meter("2027-02-28", "Baan,12:00,1,0")
        assert publish(blank, retail=7).status == 0
        blank.do("utility", "meter", "restate")
        adjust(blank, "Baan", 2, "goodwill")
        assert balances(blank) == {"Baan": "95"}


def test_an_earlier_market_warns_of_late_readings_and_cannot_be_mended(earlier):
    assert "take money from the utility" in earlier.do("operator", "market", "open").err
    remove = earlier.readings(*NOON), "--date", DAY, "--remove", "Dao"
    for who, *command in (
        ("operator", "market", "replace-rates"),
        ("utility", "meter", "restate"),
        ("utility", "meter", "correct", *remove),
        ("Sun", "wallet", "reach-back", "--fee", 1, "--out", earlier.folder / "reach.json"),
        approval(earlier, "Sun", 1, "goodwill")[1],
    ):
        assert "the earlier community rules" in earlier.refused(who, *command)


def test_a_community_moves_from_format_2_with_its_balances(earlier):
    """By the steps in docs/running.md."""
    old, new = earlier, Pilot(earlier.folder, earlier.peerwatt)
    new.ledger = new.folder / "new"
    new.at = ["--ledger", new.ledger]
    old.settle(2)
    old.meter(DAY, *NOON, "Dao,19:00,1,0")
    # Sun earned 7.8, and a tenth of that went to its fee.
    assert balances(old) == {"Sun": "7.02", "Baan": "85.8", "Dao": "-6"}

    new.create(start="2027-03-10T09:00", format=3, first_day="2027-03-03")
    forms = new.form("Sun", "--sells", "--fee", old.balance("Sun")["fee_due"]), new.form("Baan")
    new.do("operator", "market", "register", *forms, new.form("Dao"), "--lower-fee")
    files = [reach(new, who, "--from", "2027-03-03") for who in ("Sun", "Baan", "Dao")]
    new.do("operator", "market", "reach-back", *files)

    old.do("operator", "market", "record-payment", 6, "--from", "Dao", "--reference", "last bill")
    for who in ("Sun", "Baan", "utility"):
        old.do(who, "wallet", "withdraw", "all", "--bank")
    for it in json.loads(old.do(None, "market", "payouts", "--json").out)["payouts"]:
        payment = it["amount"], "--from", it["participant"], "--reference", it["transaction"]
        new.do("operator", "market", "record-payment", *payment)
    assert set(balances(old).values()) == {"0"}
    assert balances(new) == {"Sun": "7.02", "Baan": "85.8", "Dao": "0"}
    # Of the 106 that was ever paid in.
    assert (new.balance("utility")["free"], new.balance("Sun")["fee_due"]) == ("13.18", "9.22")

    new.do("operator", "market", "open")
    new.meter("2027-03-03", *NOON)
    assert balances(new) == {"Sun": "12.92", "Baan": "71.6", "Dao": "0"}
