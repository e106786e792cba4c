"""What a wallet checks and shows before it signs an offer."""

import json
from dataclasses import replace
from datetime import date

from ledger.folder import open_ledger
from ledger.market.days import open_day
from oracle.settings.published import Published
from tests.pilot import Terminal, signer


def test_the_cost_and_warnings_come_before_signing(pilot, monkeypatch):
    monkeypatch.setattr("sys.stdin", Terminal("n\ny\n"))
    orders = pilot.orders("08:00,buy,1,5.9", "09:00,buy,2,5.91", "10:00,buy,1,ATO")
    declined = pilot.refused("Baan", "wallet", "submit", orders)
    assert "at most 24.12 THB" in declined and "nothing was signed" in declined
    assert [line for line in declined.splitlines() if "Warning" in line] == [
        f"Warning: At {slot}, a purchase could cost {price} per kWh with wheeling, "
        "and the utility charges 6."
        for slot, price in (("09:00", 6.01), ("10:00", 6.1))
    ]
    assert pilot.balance("Baan")["offers"] == []
    pilot.do("Baan", "wallet", "submit", orders)
    assert pilot.balance("Baan")["offers"] == [{"day": "2027-03-02", "locked": "24.12"}]

    sales = pilot.orders("08:00,sell,1,2.1", "09:00,sell,1,2.09")
    shown = pilot.do("Sun", "wallet", "submit", sales, "--yes").err
    assert shown.count("Warning") == 1 and "09:00, a sale could earn 1.99" in shown
    assert "deliver none, you owe 12.00 THB" in shown


def test_a_replacement_may_reuse_its_lock_and_a_cancellation_frees_it(pilot):
    rows = [f"{hour}:00,buy,4,4.9" for hour in range(5)]
    pilot.offer("Baan", *rows)
    assert "only 0.00 THB is free" in pilot.refused("Baan", "wallet", "withdraw", 1)
    assert "replaces your earlier offer" in pilot.offer("Baan", *rows[1:]).err
    assert pilot.balance("Baan")["free"] == "20"
    receipt = json.loads(pilot.do("Baan", "wallet", "cancel", "--json").out)
    assert (receipt["arrival"], receipt["locked"], pilot.balance("Baan")["free"]) == (3, "0", "100")


def test_what_the_contract_would_refuse_is_named_by_row(pilot):
    def refusal(*rows, who="Baan"):
        return pilot.refused(who, "wallet", "submit", pilot.orders(*rows))

    both = refusal("08:00,buy,5.001,3", "09:00,sell,1,3")
    assert "row 2: above your connection limit of 20 kW" in both
    assert "row 3: you are not registered to sell" in both
    assert "deposit 2.00 THB more" in refusal(*(f"{hour}:00,buy,5,5" for hour in range(4)))
    assert "is not registered" in refusal("08:00,buy,1,3", who="stranger")
    assert "does not trade" in refusal("08:00,buy,1,3", who="utility")
    others = pilot.file("others.csv", "participant,slot,side,kwh,price\nSun,08:00,buy,1,3\n")
    assert "orders of 'Sun'" in pilot.refused("Baan", "wallet", "submit", others)
    pilot.clock("2027-03-01T18:00")
    assert "no day is open" in refusal("08:00,buy,1,3")
    assert "closed at 2027-03-01 18:00" in pilot.refused(
        "Baan", "wallet", "cancel", "--date", "2027-03-02"
    )


def test_offline_signing(pilot):
    terms = pilot.folder / "terms.json"
    pilot.do(None, "wallet", "terms", "--out", terms)

    def offline(name, *rows):
        sign = ["wallet", "sign", pilot.orders(*rows), "--terms", terms, *pilot.key("Baan")]
        return pilot.peerwatt(*sign, "--out", pilot.folder / name)

    assert [offline("first", "08:00,buy,1,3").status, offline("cancel").status] == [0, 0]
    assert "locking 3.10" in pilot.do(None, "wallet", "submit", pilot.folder / "first").out
    assert "no offer" in pilot.do(None, "wallet", "submit", pilot.folder / "cancel").out
    assert "a later offer" in pilot.refused(None, "wallet", "submit", pilot.folder / "first")

    assert "is not a signed offer" in offline("Baan.json").err
    assert pilot.balance("Baan")["free"] == "100"
    terms.write_text(terms.read_text().replace('"max_rate": 200000', '"max_rate": 0'))
    assert "it was altered" in offline("third", "08:00,buy,1,3").err


def test_terms_that_start_at_another_time_than_their_day_are_not_signed(pilot):
    with open_ledger(pilot.ledger, write=True) as ledger:
        terms = Published.read(ledger.market).settings.terms(date(2027, 3, 3))
        open_day(ledger.market, signer("operator"), replace(terms, start=terms.start + 3_600))
    submit = ["wallet", "submit", pilot.orders("12:00,buy,1,5"), "--date", "2027-03-03"]
    assert "do not start and end with that day in Asia/Bangkok" in pilot.refused("Baan", *submit)
