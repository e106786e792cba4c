"""Creating a market under each set of rules, and publishing new terms."""

from oracle.settings.settings import Settings
from peerwatt.files.market import read_market
from tests.pilot import signer

LONG_NAME = "บ้านสวน" * 9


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
