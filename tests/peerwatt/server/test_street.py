"""One private market in one Chromium: pages say what happened, and sign what they show.

By hand: retail is 5.7982, feed-in 1.68 and the sharing price 3.7391. Each side bears 0.099 of
wheeling, and so gains 1.9601 a kWh.
"""

import csv
from datetime import date
from decimal import Decimal

import httpx
import pytest

from ledger.folder import open_ledger
from ledger.market import actions, events, passkeys
from ledger.market.days import close_day
from ledger.market.market import OPERATOR, UTILITY
from oracle.grid.builtin import builtin_feeder
from oracle.plan import Grid
from peerwatt.audit.report import AuditReport
from peerwatt.books.bills import month_bill
from peerwatt.roles import roster
from peerwatt.server.account.visit import session_on
from peerwatt.server.startup import open_explorer
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.issued import Addressee, IssuedBill
from tests.peerwatt.audit.community import enrol, relay
from tests.peerwatt.audit.ledgers import BAHT, DAYS, NOON, buy, key, new_market, sell
from tests.peerwatt.audit.restated import post_rows
from tests.peerwatt.server.account.test_phone import phone_in
from tests.peerwatt.server.auth.test_private_browser import Unlocked
from tests.peerwatt.server.chromium import chromium
from tests.peerwatt.server.explorer.test_browser import INJECT, Wallet
from tests.peerwatt.server.markets import served
from tests.signing_in import sign_in

BUSES = {"Ann": 34, "Bob": 14, "Gone": 26, "Sun": 3, "Sol": 18, "Ray": 20, "Mali": 12}
ANN, BOB, GONE, SUN, SOL, RAY, MALI = range(1, 8)
CROWDED, SUNNY, OVERLOADED, CLOUDY, _, FIRST, SECOND = DAYS[:7]
NETS = {
    CROWDED: {ANN: 3_200, BOB: 2_800, GONE: 2_800, SUN: -4_000, SOL: -4_000, RAY: -4_000},
    SUNNY: {ANN: 10_000, MALI: -10_000},
    OVERLOADED: {ANN: 30_000, MALI: -10_000},
    CLOUDY: {ANN: 6_000, MALI: 0},
}
TRADES = {CROWDED: (SUN, 8_000), CLOUDY: (MALI, 6_000)}
API, PRICE = "/api/v1", 3_740_000


def build(path):
    grid = Grid(builtin_feeder())
    with new_market(path, grid, format=3, rules="community", connection_fee="0") as hands:
        hands.documents.put(grid.feeder.document)
        for number, (name, bus) in enumerate(BUSES.items(), 1):
            enrol(hands, key(name), name, watts=200_000, sells=number >= SUN, bus=bus)
        hands.deposit(dict.fromkeys((BOB, SUN, SOL, RAY, MALI), 100 * BAHT))
        hands.deposit({ANN: 900 * BAHT, UTILITY: 500 * BAHT})
        hands.open(CROWDED)
        relay(hands, GONE, actions.Leave(key("Gone").address))
        for day in DAYS[1:7]:
            hands.open(day)
        for day, (seller, wh) in TRADES.items():
            hands.offer(day, {ANN: [buy(NOON, wh, PRICE)], seller: [sell(NOON, wh, PRICE)]})
        for day in TRADES:
            hands.settle(day)
        hands.chain.set_time(hands.settings.terms(CLOUDY).end + 60)
        for day, nets in NETS.items():
            rows = [(who, NOON, max(wh, 0), max(-wh, 0), False) for who, wh in nets.items()]
            post_rows(hands, day, rows, range(96))
        for day in TRADES:
            close_day(hands.market, hands.keys[OPERATOR], day)
    header = "nickname,real_name,meter,limit_kw,sells,bus,format"
    (path / "roster.csv").write_text(f"{header}\nNew,A Person,N1,8,no,3,1\n")
    with open_ledger(path) as ledger:
        return roster.invite(session_on(ledger), path, ["New"])[0].token


class Street:
    def __init__(self, site, url, browser, token):
        self.site, self.url, self.browser, self.token = site, url, browser, token

    def orders(self, account, day):
        """Those that the ledger holds, as slot, Wh and price."""
        market = self.site.ledger.market
        accepted = list(market.offers_of(market.day(day), account))
        return [(row[1], *row[3:]) for row in accepted[-1].orders.rows()] if accepted else []


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    token = build(path := tmp_path_factory.mktemp("street") / "ledger")
    with (
        open_explorer(path, operator=Unlocked, audit=AuditReport()) as explorer,
        served(explorer.app) as url,
        chromium() as browser,
    ):
        yield Street(explorer.site, url.replace("127.0.0.1", "localhost"), browser, token)


@pytest.fixture
def phone(street, request):
    with phone_in(street.browser, "en", request.node.name[5:30]) as phone:

        def visit(path, who=None):
            if who:
                with httpx.Client(base_url=street.url, trust_env=False) as client:
                    sign_in(client, key(who))
                    ((name, value),) = client.cookies.items()
                phone.page.context.add_cookies([{"name": name, "value": value, "url": street.url}])
                phone.page.expose_function("askWallet", Wallet(key(who)))
                phone.page.add_init_script(INJECT)
            phone.page.goto(street.url + path)
            return phone.page

        phone.visit = visit
        phone.page.set_default_timeout(40_000)
        yield phone


def type_order(page, kwh, limit, slot="12:00"):
    row = page.locator("#orders .order").last
    for name, value in (("kwh", kwh), ("price", limit)):
        row.locator(f"[name={name}]").fill(value)
    row.locator("[name=first]").select_option(slot)


def check_and_sign(page):
    page.click("text=Check the cost")
    page.click("#sign")
    page.wait_for_selector("#receipt")


def lose_first_answer(page, pattern):
    page.route(pattern, lambda route: (route.fetch(), route.abort()), times=1)


def test_an_answer_about_an_earlier_form_cannot_be_signed(street, phone):
    page, held = phone.visit("/offer", "Bob"), []
    page.wait_for_load_state("networkidle")
    page.route("**/drafts", lambda route: held.append(route), times=1)
    type_order(page, "1", "2")
    with page.expect_request("**/drafts"):
        page.click("text=Check the cost")
    type_order(page, "1", "4.5")
    held[0].continue_()
    page.wait_for_selector("#orders-fault:has-text('changed')")
    assert page.is_hidden("#sign")
    page.click("text=Check the cost")
    page.wait_for_selector("#review")
    assert "For Saturday 8 March 2031\nBuy 1 kWh at 12:00, for 4.5 or less" in phone.look("review")
    page.click("#sign")
    page.wait_for_selector("#receipt")
    assert street.orders(BOB, FIRST) == [(NOON, 1_000, 4_500_000)]


def test_an_offer_is_for_the_chosen_day(street, phone):
    page = phone.visit("/offer", "Sol")
    type_order(page, "1", "3")
    with page.expect_navigation():
        page.select_option("#day", str(SECOND))
    check_and_sign(page)
    assert [street.orders(SOL, day) for day in (FIRST, SECOND)] == [[], [(NOON, 1_000, 3_000_000)]]


def test_an_offer_is_repeated_for_the_chosen_day(street, phone):
    page = phone.visit("/me/offer", "Sun")
    page.select_option("[name=day]", str(SECOND))
    phone.look("form")
    phone.tap("[value=repeat]", "#loss")
    phone.tap("[data-do=sign]", "#done:visible")
    assert [len(street.orders(SUN, day)) for day in (FIRST, SECOND)] == [0, 1]
    page.reload()
    assert "Your offer is in" in phone.look("again") and page.is_hidden("[data-do=sign]")


def test_the_live_offer_is_shown_with_what_replaces_or_cancels_it(street, phone):
    page = phone.visit("/offer", "Ann")
    type_order(page, "1", "3")
    page.click("#add")
    type_order(page, "2", "4", "13:00")
    check_and_sign(page)
    page.reload()
    live = ["Buy 1 kWh at 12:00, for 3 or less", "Buy 2 kWh at 13:00, for 4 or less"]
    page.wait_for_selector("#live")
    assert page.locator("#live li").all_inner_texts() == live
    type_order(page, "3", "5", "14:00")
    page.click("text=Check the cost")
    page.wait_for_selector("#replaces")
    assert page.locator("#replaces li").all_inner_texts() == live
    phone.look("replaces")
    page.click("[name=remove]")
    check_and_sign(page)
    assert page.inner_text("#outcome") == "Your offer is cancelled"
    assert street.orders(ANN, FIRST) == []


def test_a_lost_answer_is_asked_for_again(street, phone):
    page = phone.visit("/offer", "Ray")
    type_order(page, "50", "5")
    page.click("text=Check the cost")
    page.click("#sign")
    page.wait_for_selector("#sign-fault:has-text('peerwatt wallet deposit')")
    lose_first_answer(page, "**/offers")
    type_order(page, "1", "3")
    check_and_sign(page)
    market = street.site.ledger.market
    assert len(list(market.offers_of(market.day(FIRST), RAY))) == 1


def test_a_withdrawal_is_not_offered_again(street, phone):
    page = phone.visit("/me/withdraw?amount=5", "Mali")
    lose_first_answer(page, "**/me/signed")
    phone.tap("[data-do=sign]", "#done:visible")
    page.reload()
    assert "went through" in phone.look("reloaded") and page.is_hidden("[data-do=sign]")
    assert "5.00" in page.inner_text("#payments")
    assert len(list(street.site.ledger.market.events([events.Withdrawn]))) == 1


def test_the_front_page_opens_on_what_was_shared_by_the_meters(street, phone):
    page = phone.visit("/")
    phone.look("en")
    for tiles in ("#so-far", "#totals"):
        assert page.locator(f"{tiles} data").first.get_attribute("value") == "8.8"
    assert page.locator("#so-far").bounding_box()["y"] < 500
    assert page.request.get(f"{street.url}{API}/days/{CROWDED}").json()["totals"]["kwh"] == "8.8"
    phone.tap(".switch[lang=de]", "html[lang=de]")
    assert "Unter Nachbarn\n8,8" in phone.look("de")
    phone.visit("/days/soon")
    assert "Prüfen Sie den Link" in phone.look("bad-address")
    page.set_viewport_size({"width": 320, "height": 640})
    for path in ("/sign-in", "/days", "/?lang=th"):
        assert phone.visit(path).evaluate("document.documentElement.scrollWidth") == 320, path


def test_a_loss_is_named_and_a_closed_offer_says_what_traded(phone):
    page = phone.visit("/me", "Mali")
    phone.look("account")
    assert "You lost 12.94" in page.inner_text("#loss")
    assert "To neighbours\n20\xa0kWh" in page.inner_text("#energy")
    assert "You sold 6\xa0kWh at 3.74" in page.inner_text(".closed-offer")
    assert "21.85" in page.inner_text(".closed-offer")
    bill = phone.visit("/me/bill").inner_text(".bill")
    assert "12.94" in bill and "26\xa0kWh" not in bill


def test_the_grid_follows_the_readings(phone):
    for day, said in ((SUNNY, "stayed within"), (OVERLOADED, "passed a limit")):
        verdict = phone.visit(f"/days/{day}").inner_text("#kept-limits")
        # Only two homes were read, and only at noon.
        assert said in verdict and "missing, and each counts as no load" in verdict
    page = phone.visit(f"/grid?date={OVERLOADED}", "operator")
    assert page.inner_text("#status") == "A limit is broken, as metered"
    # 120 kW at 380 V is 182 A, on a line that is rated for 130.
    assert float(page.inner_text("#line .big").strip("% ")) > 140
    phone.visit(f"/grid?date={CLOUDY}")
    metered, planned = page.locator("#compared tbody tr").first.locator("td").all_inner_texts()
    assert metered != planned and "The grid at 12:00" in phone.look("beside")
    phone.visit(f"/days/{CLOUDY}/slots/12:00")
    split = page.locator('#trades [data-label="Seller’s part"]').bounding_box()
    assert split["x"] + split["width"] < 390 and phone.look("slot")


def test_the_statement_has_the_accounts_own_wheeling(phone):
    page = phone.visit("/me/details", "Bob")
    with page.expect_download() as download:
        page.click("text=My statement")
    rows = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert sum(Decimal(row["own_wheeling"] or 0) for row in rows) == Decimal("0.2772")


def test_the_audit_command_names_the_file_that_comes(street, phone):
    page = phone.visit("/audit", "Sol")
    command = page.inner_text("pre")
    other = page.context.new_page()
    other.expose_function("askWallet", Wallet(key("Sol")))
    other.add_init_script(INJECT)
    other.goto(f"{street.url}/me/offer?day={SECOND}&do=review&side=buy&kwh=2&price=3")
    other.click("[data-do=sign]")
    other.wait_for_selector("#done")
    with page.expect_download() as download:
        page.click("text=Download the export")
    assert command == f"peerwatt audit {download.value.suggested_filename}"


def test_a_former_member_sees_her_bills_newest_first(street, phone):
    with street.site.index.snapshot() as snapshot:
        months = (month_bill(snapshot, GONE, date(2031, month, 1), 0) for month in (3, 4))
        same = dict.fromkeys(("due_on", "payee", "vat_bps", "previous"))
        same |= {"market": "M", "issued_on": date(2031, 5, 2), "asks_payment": False, "block": 1}
        same |= {"reference": "RF18", "block_hash": "0x" + "00" * 32}
        same |= {"restated_vat_bps": {}, "other_days": []}
        to = Addressee(real_name="G", address="", email="", language="en", meter="1")
        bills = [
            IssuedBill(number=at, figures=it, to=to, **same) for at, it in enumerate(months, 1)
        ]
    (treasury := Treasury(street.site.ledger.path)).path.mkdir()
    treasury.bills.add(bills)
    page = phone.visit("/me", "Gone")
    phone.tap("text=My bills", "#bills")
    listed = [text.partition("\n")[0] for text in page.locator("#bills a").all_inner_texts()]
    assert listed == ["April 2031", "March 2031"] and phone.look("list")
    phone.tap("#bills a >> nth=1", ".bill")
    assert "Bill 1" in page.inner_text(".bill")


REFUSING = "navigator.credentials.create = async () => { throw new DOMException('', '%s') };"
CALLED = "Object.defineProperty(navigator, 'userAgent', { value: '%s' });"


@pytest.mark.parametrize(
    ("agent", "error", "advice"),
    [
        ("iPhone Mobile/15E148 Safari Line/14.1", "NotAllowedError", "inside a chat app"),
        ("Windows NT 10.0", "NotAllowedError", "Some Windows computers"),
        ("Linux", "NotSupportedError", "This device cannot make"),
    ],
)
def test_a_browser_that_cannot_make_the_passkey_says_what_to_do(
    street, phone, agent, error, advice
):
    phone.page.add_init_script(CALLED % agent + REFUSING % error)
    phone.page.goto(f"{street.url}/join#{street.token}", wait_until="commit")
    if "Line" in agent:
        phone.page.wait_for_url(f"**/join?openExternalBrowser=1#{street.token}")
    with pytest.raises(AssertionError, match=advice):
        phone.tap("[data-with=passkey]", "#balance")


def test_she_joins_though_her_public_key_cannot_be_read(street, phone):
    unreadable = "AuthenticatorAttestationResponse.prototype.getPublicKey = () => { throw 0 };"
    phone.page.add_init_script(unreadable)
    page = phone.visit(f"/join#{street.token}")
    assert "balance, payments and debts" in page.inner_text("#readers")
    page.route("**/join", lambda route: (route.fetch(), route.abort()), times=1)
    page.click("[data-with=passkey]")
    page.wait_for_selector("#balance, [data-do=signIn]")
    *_, joined = street.site.ledger.market.events([events.Registered])
    assert joined.registration.name == "New"
    assert passkeys.is_from(joined.registration.address, joined.registration.signature)
