import json
import re
from dataclasses import astuple, replace
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clearing.errors import InputError
from clearing.rules import COMMUNITY_2, STUDY
from oracle.settings.checks import cautions
from oracle.settings.published import Published, create_market
from oracle.settings.rates import Tariff, UtilityRates
from oracle.settings.settings import Settings
from peerwatt.files.market import market_toml
from peerwatt.studies import EXAMPLES
from peerwatt.studies.run.keys import SimulationKeys
from tests.ledger.market.stand import embedded_chain
from tests.oracle.settings.test_settings import FORMATS, JSON, MONDAY, market

FLAT = UtilityRates((300_000,) * 96, (-20_000,) * 96)


def community(text=""):
    return market(f'rules = "community"\n{text}')


def periods(settings, day=MONDAY, rates=None):
    """(first slot, cap, reference, retail, floor, feed-in, sharing rate)"""
    return [astuple(period) for period in settings.terms(day, rates).periods]


def test_the_default_band_leaves_room_for_wheeling():
    settings = community()
    assert periods(settings) == [
        (0, 5_699_200, 3_739_100, 5_798_200, 1_779_000, 1_680_000, 198_000)
    ]
    assert (settings.metered, settings.ceiling) == (True, 28_991_000)


def test_the_starter_shows_only_defaults():
    text = (EXAMPLES / "community.toml").read_text()
    assert market(text) == market("format = 3")
    shown = market(re.sub(r"(?m)^# (\w+ = )", r"\1", text.partition("# Uncomment")[0]))
    assert (shown.terms(MONDAY), shown.rate_ceiling) == (market(text).terms(MONDAY), 28_991_000)


def test_published_settings_of_format_2_keep_their_terms():
    published = json.loads((FORMATS / "settings-2.json").read_text(encoding="utf-8"))
    settings = Settings.from_dict(published)
    assert settings.to_dict() == published
    assert market(market_toml(settings).decode()) == settings
    terms = settings.terms(date(2027, 10, 31))
    assert (terms.rules.name, terms.sharing_price, terms.max_rate) == ("community", "ratio", 20_001)
    # The buyer's part is 0.005001 and the seller's 0.015001. The day has an hour more by 06:00.
    assert periods(settings, terms.day) == [
        (0, 84_999, 0, 90_000, 95_001, 80_000, 10_000),
        (28, 290_000, 192_500, 300_000, 95_001, 80_000, 10_000),
        (48, 290_000, 145_000, 300_000, 0, -20_000, 10_000),
        (52, 290_000, 145_000, 300_000, 0, -20_000, 20_001),
        (53, 290_000, 145_000, 300_000, 0, -20_000, 10_000),
        (64, 290_000, 192_500, 300_000, 95_001, 80_000, 10_000),
        (92, 84_999, 0, 90_000, 95_001, 80_000, 10_000),
    ]


def test_other_makes_the_listed_times_single_slots():
    retail = (
        community('retail = { "00:00" = 3, "12:00" = 4, other = 5 }').terms(MONDAY).retail_rates
    )
    assert (retail // 10**6).tolist() == [3, *[5] * 47, 4, *[5] * 47]


def test_time_of_use_and_critical_peaks_work_on_a_table():
    settings = community(
        'retail = { "00:00" = 5, "18:00" = 7 }\n[time_of_use]\noff_peak = -1\n'
        "[critical_peak]\ndays = [2027-04-12]\ndiscount = 0.5"
    )
    retail = {period[0]: period[3] / 10**6 for period in periods(settings)}
    assert retail == {0: -1.5, 36: 4.5, 52: 9, 64: 4.5, 72: 6.5, 88: -1.5}
    assert settings.terms(MONDAY).open_slots.tolist() == [False] * 36 + [True] * 52 + [False] * 8


def test_a_narrower_band_never_widens_a_slots_own():
    settings = community("floor = 2\ncap = 5\nreference = 4\n[time_of_use]")
    bands = {(period[4], period[2], period[1]) for period in periods(settings)}
    assert bands == {(2_000_000, 4_000_000, 5_000_000), (2_000_000, 2_537_900, 2_537_900)}


@pytest.mark.parametrize(("most", "rate"), [("", 100_000), ("max_wheeling = 0.07", 70_000)])
def test_sharing_pays_the_cost_recovery_rate_in_place_of_a_methods(most, rate):
    # 3,650 in one year over 100 kWh a day is 0.1.
    cost = "base = 3650\nyears = 1\nload_kwh_per_day = 100\nwacc_percent = 0\nupkeep_percent = 0"
    settings = community(f'wheeling = "distance-mw-mile"\n{most}\n[cost]\n{cost}\ntax_percent = 0')
    assert set(settings.terms(MONDAY).sharing_rates.tolist()) == {rate}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("metered = false", "metered: .* always metered"),
        ('pricing = "pay-as-bid"', "pricing: .* one price for all"),
        ("fee_from_deposit = true", "fee_from_deposit: .* only from sale proceeds"),
        ("floor = 1.778999", "floor: 1.778999 is outside the band, 1.779 to 5.6992"),
        ("cap = 5.699201", "cap: 5.699201 is outside the band"),
        ("floor = 4\ncap = 3", "cap: 3 is below the floor, 4"),
        ("cap = 3\nreference = 4", "reference: 4 is outside the band, 1.779 to 3"),
        ("feed_in = -9\nrate_ceiling = 8", "rate_ceiling: .* reach ±9"),
        ("retail = {}", "retail: the table is empty"),
        ('retail = { "02:15+01:00" = 1 }', "the table needs other"),
        ('feed_in = { "9:10" = 1 }', "feed_in.'9:10': no 15-minute slot"),
        ("feed_in = -0.0000001", "feed_in: .* up to six decimals"),
        ("feed_in = '--1'", "feed_in: '--1' is not a number"),
        ("dynamic_rates = true\n[time_of_use]", "time_of_use: with dynamic rates"),
    ],
)
def test_what_the_community_rules_refuse(text, message):
    with pytest.raises(InputError, match=message):
        community(text)


@pytest.mark.parametrize(
    "text",
    [
        "feed_in = -0.02",
        "retail = -1",
        'retail = { "07:00" = 6 }',
        "[time_of_use]\noff_peak = 1",
        'sharing_price = "ratio"',
        "dynamic_rates = true",
        "rate_ceiling = 30",
    ],
)
def test_the_studys_rules_name_the_rules_that_would_do(text):
    with pytest.raises(InputError, match='needs rules = "community"'):
        market(text)
    assert community(text).rules == COMMUNITY_2


@given(
    key=st.sampled_from([*community().to_dict(), "time_of_use", "cap", "rate_ceiling"]), value=JSON
)
def test_any_value_is_refused_or_round_trips(key, value):
    try:
        settings = Settings.from_dict({"rules": "community", key: value})
    except InputError as error:
        assert str(error)
    else:
        assert Settings.from_dict(settings.to_dict()) == settings


def test_a_market_under_the_other_rules_keeps_its_rates_and_drops_its_band():
    study = market('floor = 0\npricing = "pay-as-bid"\nretail = 7')
    assert study.under(COMMUNITY_2) == community("retail = 7")
    ratio = community('sharing_price = "ratio"\ncap = 5')
    assert ratio.under(STUDY) == market("metered = true")


def test_dynamic_rates_are_needed_and_are_all_that_an_auditor_takes_on_trust():
    settings = community("dynamic_rates = true\nwheeling = 0.01\nrate_ceiling = 0.3")
    assert periods(settings, rates=FLAT) == [(0, 295_000, 147_500, 300_000, 0, -20_000, 10_000)]
    terms = settings.terms(MONDAY, FLAT)
    narrowed = replace(terms, periods=(replace(terms.periods[0], cap=200_000),))
    assert settings.expected_terms(narrowed) == terms
    assert community("wheeling = 0.01").expected_terms(terms).retail_rates[0] == 5_798_200

    with pytest.raises(InputError, match="none were given for 2027-04-12; pass the rates"):
        settings.terms(MONDAY)
    with pytest.raises(InputError, match="need dynamic_rates = true"):
        community().terms(MONDAY, FLAT)
    with pytest.raises(InputError, match=r"-0.300001 at 00:00 on 2027-04-12 is beyond"):
        settings.terms(MONDAY, replace(FLAT, feed_in=(-300_001,) * 96))


def test_a_tariff_at_hand_serves_its_days_and_is_not_published():
    settings = community("wheeling = 0.01")
    dynamic = settings.with_tariff(Tariff("rates.csv", settings.slots(MONDAY).start, FLAT))
    assert dynamic.to_dict() == settings.to_dict() | {"dynamic_rates": True}
    assert dynamic.terms(MONDAY).feed_in_rates[95] == -20_000
    with pytest.raises(InputError, match="whole of 2027-04-13: it runs from 2027-04-12 00:00 to"):
        dynamic.terms(date(2027, 4, 13))


EUROS = 'currency = "EUR"\nretail = 0.3\nfeed_in = 0.08\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", None),
        ("retail = 0.25\nfeed_in = 0.08\nwheeling = 0.17", None),
        ("retail = 0.25\nfeed_in = 0.08", "0.198 .* Thai .* spread of 0.17 .* every trade"),
        ("wheeling = 1\n[time_of_use]", "spread of 0.9569 .* a trade at those rates"),
        ('rules = "community"\nretail = 0.25\nfeed_in = 0.08', "every slot is closed"),
        ('rules = "community"\nretail = -0.1\nfeed_in = -1', "every slot is closed"),
        ('rules = "community"\n[time_of_use]\noff_peak = 1', None),
        ('rules = "community"\ndynamic_rates = true', None),
        (f"{EUROS}wheeling = 0", "connection fee of 8500 EUR. That is the default"),
        (f"{EUROS}connection_fee = 200", "wheeling is 0.198 EUR per kWh. That is the default"),
        (f"{EUROS}wheeling = 0\nconnection_fee = 200", None),
        ('currency = "Baht"', None),
    ],
)
def test_a_caution_where_settings_look_like_a_slip(text, words):
    said = list(cautions(market(text)))
    assert len(said) == bool(words)
    assert all(re.search(words, one) for one in said)


def test_each_amount_that_is_left_in_baht_is_named():
    said = " ".join(cautions(market('currency = "EUR"\n[time_of_use]\n[critical_peak]')))
    assert re.findall(r"in baht\. Set (\S+)\.", said) == [
        *("connection_fee", "wheeling", "retail", "feed_in"),
        *("time_of_use.off_peak", "critical_peak.rate"),
    ]


def test_a_market_keeps_its_rules_and_its_ceiling(tmp_path):
    keys = SimulationKeys(bytes(32))
    with embedded_chain(tmp_path) as chain:
        chain.provide_gas(keys.operator.address)
        roles = {"utility": keys.utility.address, "oracle": keys.oracle.address}
        live = create_market(
            chain, keys.operator, Published(community("rate_ceiling = 8")), **roles
        )
        assert (live.rules, live.retail_ceiling) == (COMMUNITY_2, 8_000_000)
        Published(community("feed_in = -8")).require_fits(live)
        for settings, message in [
            (market("metered = true"), 'created with rules = "community"'),
            (community("rate_ceiling = 9"), "created with rate_ceiling = 8"),
            (community("feed_in = -8.000001"), "8.000001 is above the ceiling"),
        ]:
            with pytest.raises(InputError, match=message):
                Published(settings).require_fits(live)
