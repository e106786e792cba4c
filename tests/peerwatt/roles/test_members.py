"""Joining, changing a connection, being suspended, and leaving."""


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
