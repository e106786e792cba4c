"""What members and the operator do under the community rules."""

import json

from tests.peerwatt.roles.pilot import signer

LONG_NAME = "บ้านสวน" * 9


def test_the_starter_and_a_dynamic_tariff(blank):
    starter = blank.folder / "starter.toml"
    assert blank.peerwatt("market", "starter", starter, "--rules", "community").status == 0
    assert 'rules = "community"' in starter.read_text()
    blank.create(rules="community", dynamic_rates=True, rate_ceiling=20)
    assert "pass --rates" in blank.refused("operator", "market", "open")

    def rates(noon):
        rows = (f"2027-03-02T{h:02}:00,{noon if h == 12 else '6,2'}\n" for h in range(24))
        return ["--rates", blank.file("rates.csv", "start,retail,feed_in\n" + "".join(rows))]

    assert "rate_ceiling" in blank.refused("operator", "market", "open", *rates("21,2"))
    two_days = ["market", "open", "--days", 2, *rates("3,-1")]
    assert "the whole of 2027-03-03" in blank.refused("operator", *two_days)
    assert "at most 31 days" in blank.refused("operator", "market", "open", "--days", 32)
    blank.do("operator", "market", "open", *rates("3,-1"))

    blank.admit(LONG_NAME, deposit=10)
    terms, offer = blank.folder / "terms.json", blank.folder / "offer.json"
    blank.do(None, "wallet", "terms", "--out", terms)
    sign = ["wallet", "sign", blank.orders("12:00,buy,2,1"), "--terms", terms, "--out", offer]
    assert blank.peerwatt(*sign, *blank.key(LONG_NAME)).status == 0
    # 2 × (the limit, 0.1 of wheeling, and 1 to export what is not used).
    assert "locking 4.20 THB" in blank.do(None, "wallet", "submit", offer).out
    blank.settle(2)
    blank.meter("2027-03-02", f"{LONG_NAME},12:00,0,2")
    assert blank.balance(LONG_NAME)["free"] == "8"


def test_the_studys_rules_have_none_of_this(pilot):
    out = ["--out", pilot.folder / "out.json"]
    for who, *command in [
        ("Baan", "wallet", "leave"),
        ("Baan", "wallet", "revoke"),
        ("Baan", "wallet", "withdraw", 1, "--bank"),
        ("Baan", "wallet", "change", "--phase", "A", *out),
        ("new", "wallet", "accept", "Baan", *out),
        ("operator", "market", "end", "Baan"),
        ("operator", "market", "record-payment", 1, "--from", "Baan", "--reference", "x"),
        ("utility", "meter", "correct", pilot.readings(), "--date", "2027-03-02"),
    ]:
        assert "follows the study's rules" in pilot.refused(who, *command)
    join = ["wallet", "join", "--name", LONG_NAME, "--limit-kw", 5, *out]
    assert "189 bytes" in pilot.refused("new", *join)


def test_a_lower_fee_needs_the_operators_word(community):
    join = ["wallet", "join", "--name", "Old", "--limit-kw", 5, "--sells"]
    higher = ["--fee", 11, "--out", community.folder / "x.json"]
    assert "from 0 to" in community.refused("Old", *join, *higher)
    form = community.form("Old", "--sells", "--fee", 2.5)
    assert "2.50 THB, where 10.00 THB" in community.refused("operator", "market", "register", form)
    community.do("operator", "market", "register", form, "--lower-fee")
    assert community.balance("Old")["fee_due"] == "2.5"
    assert "already" in community.do("operator", "market", "register", form).out


def test_a_change_holds_from_the_first_day_not_yet_open(community):
    form = community.folder / "change.json"
    community.do("Baan", "wallet", "change", "--limit-kw", 4, "--bus", 7, "--out", form)
    done = community.do("operator", "market", "register", form).out
    assert "at bus 7 on phase B, to buy up to 4 kW, for days after 2027-03-02" in done
    community.do("operator", "market", "open", "--days", 2)
    community.offer("Baan", "12:00,buy,2,5")
    later = ["wallet", "submit", community.orders("12:00,buy,2,5"), "--date", "2027-03-03"]
    assert "limit of 4 kW" in community.refused("Baan", *later)

    community.do("Baan", "wallet", "change", "--phase", "all", "--out", form)
    community.do("Baan", "wallet", "withdraw", 1)
    assert "signed something else" in community.refused("operator", "market", "register", form)


def test_leaving_notice_and_coming_back(community):
    assert "after 2027-03-02" in community.do("Baan", "wallet", "leave").err
    assert "2027-03-02 as its last day already" in community.refused("Baan", "wallet", "leave")
    assert "2027-03-31 as its last day" in community.do("operator", "market", "end", "Dao").out
    community.do("operator", "market", "open", "--days", 2)
    later = ["wallet", "submit", community.orders("12:00,buy,2,5"), "--date", "2027-03-03"]
    assert "no member on 2027-03-03" in community.refused("Baan", *later)
    assert community.balance("Baan")["ends_at"] == "2027-03-03T00:00:00+07:00"

    form = community.form("Baan")
    assert "--readmit" in community.refused("operator", "market", "register", form)
    community.do("operator", "market", "register", form, "--readmit")
    assert community.balance("Baan")["ends_at"] is None


def test_a_delegate_offers_within_its_bounds_until_the_member_speaks(community):
    def as_delegate(kwh, *flags):
        return ["wallet", "submit", community.orders(f"12:00,buy,{kwh},5"), "--for", "Baan", *flags]

    assert "has no delegate" in community.refused("bot", *as_delegate(1))
    community.delegate("Baan", lock=10.2, until="2027-03-02")
    community.do("operator", "market", "open", "--days", 2)
    assert "not the delegate" in community.refused("Dao", *as_delegate(1))
    assert "may lock 10.20 THB" in community.refused("bot", *as_delegate(2.001))
    assert "only up to" in community.refused("bot", *as_delegate(1, "--date", "2027-03-03"))
    community.do("bot", *as_delegate(2))
    assert community.balance("Baan")["locked"] == "10.2"

    own = community.folder / "own.json"
    community.do("Baan", "wallet", "sign", community.orders(), "--nonce", 1, "--out", own)
    community.do(None, "wallet", "submit", own)
    assert community.balance("Baan")["locked"] == "0"
    assert "its own offer" in community.refused("bot", *as_delegate(1))
    community.do("Baan", "wallet", "revoke")
    assert community.balance("Baan")["delegate"] is None


def test_a_recovery_is_shown_first_and_can_be_stopped(community):
    community.begin_recovery("Baan", "thief")
    for command in (["balance"], ["deposit", 1, "--to", "Dao"], ["cancel"]):
        first, *rest = community.attempt("Baan", "wallet", *command).err.splitlines()
        assert signer("thief").address in first and "2027-03-15 09:00" in first
        assert "stop-recovery" not in "".join(rest)
    assert "until 2027-03-15" in community.refused("thief", "wallet", "finish-recovery")
    community.do("Baan", "wallet", "stop-recovery")
    again = ["market", "recover", community.folder / "recovery.json"]
    assert "no recovery of Baan" in community.refused("operator", *again)
    community.clock("2027-03-16T09:00")
    assert "it was stopped" in community.refused("thief", "wallet", "finish-recovery")
    assert community.do("Baan", "wallet", "balance").err == ""


def test_the_oracles_role_goes_only_to_a_key_that_accepts(community):
    replace = ["market", "replace-oracle", signer("oracle-2").address]
    accepted = community.folder / "acceptance.json"
    assert "must accept" in community.refused("operator", *replace)
    community.do("oracle-2", "wallet", "accept", "Baan", "--out", accepted)
    assert "another account" in community.refused("operator", *replace, "--acceptance", accepted)
    community.do("oracle-2", "wallet", "accept", "oracle", "--out", accepted)
    community.do("operator", *replace, "--acceptance", accepted)
    community.clock("2027-03-01T18:00")
    assert "is settled" in community.do("oracle-2", "oracle", "settle").out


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
    assert "recorded as 30.00 THB for Dao" in community.refused("operator", *payment(31))
    rotate(community, "operator")
    assert "--new" in community.refused("operator-2", *payment(30))
    community.do("operator-2", *payment(30, "0013"), "--new")
    assert community.balance("Dao")["free"] == "60"
    assert b"risuk" not in (community.ledger / "chain.sqlite").read_bytes().lower()
