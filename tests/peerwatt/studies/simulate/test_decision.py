"""A kWh that is shared saves each side 1.9601 at the default rates, and pays 0.198 of wheeling."""

import pytest
from pytest import approx

COMMUNITY = ("--rules", "community")


def options(result):
    return {it["option"]: it for it in result["decision"]["options"]}


def savings(option):
    return [float(it["saving"]) for it in option["participants"]]


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("flags", [(), COMMUNITY, ("--forecast", "none", "--sell-limit", 5)])
def test_a_cloudy_third_day_by_hand_whatever_the_flags(simulate, noons, flags):
    # Only the third day has a forecast, 2 kWh, and its meters show 0.5.
    result = simulate(noons(B=[2, 2, 0.5], S=[-2, -2, -0.5]), *flags)
    found = options(result)
    assert list(found) == ["study", "community", "sharing", "ideal"]
    assert savings(found["study"]) == [-2.2571, -2.2571]
    assert savings(found["community"]) == approx([4 * 1.9601 + 0.68305] * 2)
    assert savings(found["sharing"]) == savings(found["ideal"]) == approx([4.5 * 1.9601] * 2)
    assert [it["losers"] for it in found.values()] == [["B", "S"], [], [], []]
    assert float(result["decision"]["bill"]) == approx(4.5 * (5.7982 - 1.68))
    sharing = found["sharing"]
    assert (sharing["utility_gives_up"], sharing["wheeling"]) == ("18.5319", "0.891")
    assert sharing["saving_percent"] == approx(100 * 3.9202 / 4.1182)
    assert (sharing["payback_years"], sharing["never_pay_back"]) == (None, [])


def test_the_report_opens_with_the_table_and_says_what_it_cannot_know(peerwatt, noons, tmp_path):
    path = noons(B=[2, 2, 0.5], S=[-2, -2, -0.5])
    out = peerwatt("simulate", path, *COMMUNITY, "--plot", tmp_path / "a.svg").out
    assert words(out.split("\n\n")[1]).endswith("Ideal 17.64 95.2% 0 18.53 0.89 -")
    for sentence in (
        "Who loses (study rules, forecast): B, S.",
        "There is none for the first 2 days, so no order is placed then.",
        "No payback is given from under 28 days",
        "B 0.000 0.000 4.500 0.000 0.00 8.82",
    ):
        assert sentence in words(out)
    assert "-4.51, -24.4% of the bill; worse off: 2" in (tmp_path / "a.svg").read_text()


def test_payback_is_scaled_to_a_year_and_may_never_come(peerwatt, simulate, noons):
    # T exports only on the last day, when nobody imports. B never exports, so it owes no fee.
    path = noons(B=[2] * 29 + [0], S=[-2] * 30, T=[0] * 29 + [-1])
    sharing = options(simulate(path, "--connection-fee", 1000))["sharing"]
    years = approx(1000 / (29 * 3.9202 * 365 / 30))
    assert [it["payback_years"] for it in sharing["participants"]] == [None, years, None]
    assert sharing["payback_years"] == {"least": years, "most": years}
    assert sharing["never_pay_back"] == ["T"]
    out = words(peerwatt("simulate", path, "--connection-fee", 1000).out)
    assert "0.7, 1 never" in out
    assert "as few as 30 days of readings, which miss other seasons" in out


@pytest.mark.parametrize(("file_format", "paid"), [(2, "0.00 to 0.36"), (3, "0.98")])
def test_the_fee_is_half_the_gain_and_was_a_tenth_of_what_a_day_left(
    peerwatt, file, tmp_path, file_format, paid
):
    # S and T each share 1 kWh at noon, for 3.6401, and gain 1.9601. T then imports 1 kWh at retail.
    (market := tmp_path / "market.toml").write_text(f'format = {file_format}\nrules = "community"')
    rows = ("B,2027-03-01 12:00,2,0", "S,2027-03-01 12:00,0,1", "T,2027-03-01 12:00,0,1")
    path = file("participant,start,import_kwh,export_kwh", *rows, "T,2027-03-01 12:15,1,0")
    out = words(
        peerwatt("simulate", path, "--gaps", "zero", "--interval", 15, "--market", market).out
    )
    assert f"each would have paid {paid} of it" in out


def test_the_thai_fee_in_another_currency_is_pointed_out(simulate, noons, file):
    path, euros = noons(S=[-1]), ("--market", file('currency = "EUR"', name="market.toml"))
    notes = [
        simulate(path, *flags)["decision"]["notes"][-1]
        for flags in ((), euros, (*euros, "--connection-fee", 200))
    ]
    assert ["a Thai fee in baht" in note for note in notes] == [False, True, False]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("nets", [{"B": [1], "S": [-9]}, {"B": [0]}])
def test_a_bill_of_nothing_or_less_has_no_share(peerwatt, simulate, noons, tmp_path, nets):
    path = noons(**nets)
    result = simulate(path, "--plot", tmp_path / "a.png")
    assert {it["saving_percent"] for it in options(result).values()} == {None}
    out = words(peerwatt("simulate", path).out)
    assert "no share of it is given" in out
    assert "too few to give one, so its rows have no orders" in out


def test_sharing_goes_on_outside_the_window_and_not_in_a_closed_slot(simulate, noons, file):
    path = noons(B=[4], S=[-4])
    market = file(
        'window = "06:00-07:00"',
        'retail = {"00:00" = 5.7982, "12:45" = 1}',
        name="market.toml",
    )
    result = simulate(path, *COMMUNITY, "--market", market)
    assert result["market"]["benefit"] == result["ideal"]["benefit"] == "11.7606"
    assert list(options(result)) == ["community", "sharing", "ideal"]
    assert any("study's rules cannot" in note for note in result["decision"]["notes"])


@pytest.mark.parametrize(
    ("control", "by_market", "each"),
    [
        # S stores its 4 kWh and uses 1 of them. Nothing is left to share.
        ("home", 0, [0, 5.7982 - 4 * 1.68]),
        # The other 3 go to B on the second day, at 3.7391 and half of the wheeling.
        ("feeder", 3 * (5.7982 - 0.198), [3 * 1.9601, 5.7982 - 4 * 1.68 + 3 * 3.6401]),
    ],
)
def test_a_battery_by_hand(simulate, noons, file, control, by_market, each):
    path = noons(B=[0, 9], S=[-4, 1])
    batteries = file("participant,capacity_kwh,power_kw,efficiency_percent", "S,4,4,100", name="b")
    result = simulate(path, *COMMUNITY, "--batteries", batteries, "--battery-control", control)
    found = options(result)
    assert float(result["decision"]["bill"]) == approx(10 * 5.7982 - 4 * 1.68)
    assert savings(found["batteries"]) == approx([0, 5.7982 - 4 * 1.68])
    assert savings(found["sharing"]) == approx(each)
    assert float(found["sharing"]["market_saving"]) == approx(by_market)
    assert found["sharing"]["losers"] == []


def test_who_follows_the_feeder_for_others_can_lose_by_it(simulate, noons, file):
    # Mali buys 4 kWh at 3.8381, and sells the 3.24 that come back at 3.6401.
    path = noons(Bo=[0, 9], Mali=[0, 0], Sam=[-4, 0])
    rows = (
        "participant,capacity_kwh,power_kw,efficiency_percent",
        "*,9,9,81",
        "Bo,0,0,",
        "Sam,0,0,",
    )
    flags = ("--batteries", file(*rows, name="b"), "--battery-control", "feeder")
    sharing = options(simulate(path, *flags))["sharing"]
    assert sharing["losers"] == ["Mali"]
    assert savings(sharing)[1] == approx(3.24 * 3.6401 - 4 * 3.8381, abs=0.004)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["s,5,5,"], "row 2: the meter data has no participant 's'; did you mean 'S'?"),
        (["S,5,5,0.9"], "row 2: efficiency_percent: that is below 10%; write 90% as 90"),
        (["S,5,5,101"], "row 2: efficiency_percent: 101 is above the maximum"),
        (["S,-5,5,"], "row 2: capacity_kwh: -5 is negative"),
        (["S,5,0,"], "row 2: power_kw: a battery needs some power"),
        (["S,5,5,", "S,1,1,"], "row 3: this participant is already in row 2"),
        ([], "lists no battery"),
    ],
)
def test_a_bad_batteries_file(peerwatt, noons, file, rows, cause):
    batteries = file("participant,capacity_kwh,power_kw,efficiency_percent", *rows, name="b.csv")
    finished = peerwatt("simulate", noons(S=[-1]), "--batteries", batteries)
    assert (finished.status, finished.out) == (2, "")
    assert cause in finished.err
