"""Deposits, withdrawals, and money that goes through the operator's bank."""

import json

from tests.pilot import signer


def rotate(pilot, who):
    new = ["--new-key", pilot.keystore(f"{who}-2"), "--new-password-file", pilot.password]
    pilot.do(who, "wallet", "rotate", *new)


def test_withdrawals_and_payouts(community):
    signed = community.folder / "withdrawal.json"
    community.do("Baan", "wallet", "withdraw", 5, "--to", signer("Dao").address)
    community.do("Baan", "wallet", "withdraw", 7, "--bank", "--out", signed)
    for _ in range(2):
        assert "Withdrew 7.00 THB" in community.do(None, "wallet", "submit", signed).out
    rotate(community, "operator")
    retired = ["wallet", "withdraw", 1, "--to", signer("operator").address]
    assert "retired" in community.refused("Baan", *retired)
    community.do("operator-2", "market", "clock", "2027-03-02T09:00")
    rotate(community, "Baan")
    community.do("Baan-2", "wallet", "withdraw", 3, "--bank")

    def asked(*flags):
        listed = json.loads(community.do(None, "market", "payouts", "--json", *flags).out)
        return [(payout["participant"], payout["amount"]) for payout in listed["payouts"]]

    assert asked() == [("Baan", "7"), ("Baan", "3")]
    assert asked("--from", "2027-03-02") == [("Baan", "3")]
    assert "1 payout, 7.00 THB" in community.do(None, "market", "payouts", "--to", "2027-03-01").out
    assert (community.balance("Baan-2")["free"], community.balance("Dao")["tokens"]) == ("85", "5")


def test_a_bank_payment_counts_once_for_each_reference(community):
    def payment(amount, reference="Dao Srisuk 0012"):
        return ["market", "record-payment", amount, "--from", "Dao", "--reference", reference]

    assert "Recorded 30.00 THB from Dao" in community.do("operator", *payment(30)).out
    assert "already" in community.do("operator", *payment(30, " dao SRISUK 0012")).out
    hidden = payment("30,00", "Dao\u200b Srisuk\u202e 0012")
    assert "already" in community.do("operator", *hidden, "--date", "2027-02-20").out
    assert "recorded as 30.00 THB for Dao" in community.refused("operator", *payment(31))
    rotate(community, "operator")
    assert "--new" in community.refused("operator-2", *payment(30))
    community.do("operator-2", *payment(30, "0013"), "--new")
    assert community.balance("Dao")["free"] == "60"
    assert b"risuk" not in (community.ledger / "chain.sqlite").read_bytes().lower()


def test_a_dated_payment_counts_once_and_is_paid_out_in_whole_cents(community):
    payment = "market", "record-payment", "2.2539", "--from", "Dao", "--reference", "TX-1"
    community.do("operator", *payment, "--date", "2027-02-20")
    assert "already" in community.do("operator", *payment).out
    (line,) = json.loads(community.do(None, "statement", "Dao", "--json").out)["lines"]
    assert (line["paid_on"], line["amount"]) == ("2027-02-20", "2.2539")
    community.do("Dao", "wallet", "withdraw", "all", "--bank")
    assert "1 payout, 2.25 THB" in community.do(None, "market", "payouts").out


def test_a_fee_from_the_deposit_comes_before_any_sale(blank):
    pilot = blank.create(fee_from_deposit=True)
    pilot.admit("Sun", "--sells")
    pilot.do("operator", "market", "open")
    assert "connection fee, 10.00 THB, first" in pilot.refused(
        "Sun", "wallet", "submit", pilot.orders("12:00,sell,1,3")
    )
    assert "the key holds 0.00 THB" in pilot.refused("Sun", "wallet", "deposit", 9)
    pilot.do("operator", "market", "issue", 12, "--to", signer("Sun").address)
    assert "must cover the connection fee" in pilot.refused("Sun", "wallet", "deposit", 9)
    assert "Sun has 2.00 THB free" in pilot.do("Sun", "wallet", "deposit", 12).out
    pilot.offer("Sun", "12:00,sell,1,3")
