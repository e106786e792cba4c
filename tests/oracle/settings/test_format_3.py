import json
from dataclasses import replace
from datetime import date

import pytest

from clearing.errors import InputError
from clearing.rules import COMMUNITY_2, COMMUNITY_3, STUDY
from oracle.settings.checks import can_share, cautions
from oracle.settings.payee import Payee
from oracle.settings.published import Published
from oracle.settings.settings import Settings
from peerwatt.files.market import market_toml, parse_market
from peerwatt.files.options import DETECT
from peerwatt.notes import notes_sent_to
from tests.oracle.settings.test_settings import FORMATS, market

COURT = market((FORMATS / "market-3.toml").read_text(encoding="utf-8"))
FRANCS = 'currency = "CHF"\nretail = 0.3\nfeed_in = 0.1\nwheeling = 0\nconnection_fee = 0\n'
NEW_YEAR = "[[changes]]\nfrom = 2027-01-01\n"


def third(text=""):
    return market(f"format = 3\n{text}")


def rates(settings, day):
    """Each period's first slot, retail, feed-in and wheeling, and then the standing charge."""
    terms = settings.terms(day)
    periods = [(it.first_slot, it.retail, it.feed_in, it.sharing_rate) for it in terms.periods]
    return periods, terms.standing_charge


@pytest.mark.parametrize("source", ["file", "published", "written again"])
def test_each_change_holds_from_its_own_day_and_keeps_what_it_leaves_out(source):
    settings = {
        "file": COURT,
        "published": Published.from_bytes((FORMATS / "settings-3.json").read_bytes()).settings,
        "written again": market(market_toml(COURT).decode()),
    }[source]
    assert settings == COURT
    assert rates(settings, date(2026, 12, 31)) == (
        [
            (0, 200_000, 80_000, 20_000),
            (28, 280_000, 80_000, 20_000),
            (80, 200_000, 80_000, 20_000),
        ],
        300_000_000,
    )
    assert rates(settings, date(2027, 1, 1)) == (
        [
            (0, 220_000, 80_000, 20_000),
            (28, 310_000, 80_000, 20_000),
            (80, 220_000, 80_000, 20_000),
        ],
        480_000_000,
    )
    periods, charge = rates(settings, date(2027, 4, 1))
    assert (periods[2], charge) == ((40, 310_000, 40_000, 40_000), 480_000_000)
    assert settings.ceiling == 5 * 310_000


def test_the_payee_is_kept_in_the_file_and_never_published():
    payee = Payee("Solar Court", "CH93 0076 2011 6238 5295 7", 20, "Sonnenweg 1", "8000", "Zürich")
    assert COURT.payee == replace(payee, country="CH")
    assert market(market_toml(COURT).decode()).payee == COURT.payee
    assert COURT.overridden({"cap": "0.25"}).payee == COURT.payee
    document = Published(COURT).to_bytes()
    assert json.loads(document) == json.loads((FORMATS / "settings-3.json").read_bytes())
    assert b"CH93" not in document


def test_a_flag_holds_over_the_changes_too():
    flat = COURT.overridden({"wheeling": "0.01"})
    assert rates(flat, date(2027, 4, 1))[0][2] == (40, 310_000, 40_000, 10_000)


@pytest.mark.parametrize(
    ("text", "flag", "rules", "days", "share", "warns"),
    [
        ("format = 3", None, COMMUNITY_3, 60, 5_000, False),
        ('format = 2\nrules = "community"', None, COMMUNITY_2, 7, 1_000, True),
        ('rules = "community"', COMMUNITY_3, COMMUNITY_2, 7, 1_000, True),
        ('format = 1\ncurrency = "EUR"', COMMUNITY_3, COMMUNITY_3, 60, 5_000, False),
        ("readings_days = 7\nfee_share_percent = 10", COMMUNITY_3, COMMUNITY_3, 7, 1_000, False),
        ("format = 3\nstart = 2026-10-01\nstanding_charge = 0", STUDY, STUDY, 7, 1_000, False),
    ],
)
def test_the_format_chooses_the_rules_and_their_defaults(
    tmp_path, text, flag, rules, days, share, warns
):
    (path := tmp_path / "market.toml").write_text(text)
    with notes_sent_to((said := []).append):
        settings = parse_market(path, DETECT, flag)
    assert (settings.rules, settings.readings_days, settings.fee_share_bps) == (rules, days, share)
    assert ["take money from the utility" in line for line in said] == [True] * warns
    assert Settings.from_dict(settings.to_dict()) == settings


def test_other_rules_bring_their_own_defaults():
    assert Settings().under(COMMUNITY_3) == Settings(rules=COMMUNITY_3) == third()
    assert third().under(STUDY) == Settings(metered=True)


def test_replaced_terms_keep_their_times():
    found = third().terms(date(2027, 1, 1))
    new = third(f'gate = "12:00"\nreadings_days = 3\n{NEW_YEAR}retail = 7').replaced_terms(found)
    assert (new.gate, new.read_by, set(new.retail_rates)) == (
        found.gate,
        found.read_by,
        {7_000_000},
    )


def test_a_change_that_closes_every_slot_is_noted():
    closed = third(f"{NEW_YEAR}retail = 1.7")
    assert ["closed from 2027-01-01" in line for line in cautions(closed)] == [True]
    assert (can_share(closed), can_share(third("retail = 1.7"))) == (True, False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('rules = "study"', "format: 3 is for the community rules"),
        ('currency = "CHF"', "(?s)^retail: must be set in CHF.*feed_in.*wheeling.*connection_fee"),
        ('currency = "EUR"\ndynamic_rates = true', "^wheeling: must be set in EUR"),
        (f"{FRANCS}[time_of_use]", "time_of_use.off_peak: must be set in CHF"),
        (f"{FRANCS}{NEW_YEAR}critical_peak.days = []", "critical_peak.rate: must be set"),
        ("rate_ceiling = 6\nstanding_charge = 60.000000001", "standing_charge: .* above 60,"),
        ("standing_charge = -1", "standing_charge: "),
        ('start = "1 October"', "start: expected a date"),
        ('ledger_open_to = "all"', "ledger_open_to: 'all' is not known"),
        ("[[changes]]\nretail = 6", "changes.1: it needs its first day"),
        (NEW_YEAR, "changes.1: it changes nothing"),
        (f"{NEW_YEAR}retial = 6", "changes.1.retial: unknown key; did you mean retail"),
        (f"{NEW_YEAR}retail = 6\n{NEW_YEAR}feed_in = 1", "changes: two are from 2027-01-01"),
        (f"rate_ceiling = 6\n{NEW_YEAR}retail = 7", "changes from 2027-01-01: rate_ceiling: "),
        (f"cap = 5\n{NEW_YEAR}retail = 4", "changes from 2027-01-01: cap: 5 is outside"),
        ("changes = 5", "changes.1: expected a table"),
        ('[payee]\nname = "Court"', "payee.account: missing"),
        ('[payee]\ncountry = "Schweiz"', "payee.country: expected two letters"),
    ],
)
def test_what_format_3_refuses(text, message):
    with pytest.raises(InputError, match=message):
        third(text)


def test_an_older_format_refuses_the_newer_keys():
    with pytest.raises(InputError, match="start: needs format = 3"):
        market('rules = "community"\nstart = 2026-10-01')
