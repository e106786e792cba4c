"""A householder's journey in Chromium at a phone's width, with a virtual authenticator."""

import json
import os
import re
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest

from ledger.folder import open_ledger
from ledger.market import events, passkeys
from peerwatt.audit.report import AuditReport
from peerwatt.books.bills import Bill, Correction, Energy
from peerwatt.books.changes import Payment
from peerwatt.files.roster import Home, Row
from peerwatt.language import Words
from peerwatt.reports.audit_page import AuditPeriod, Source, audit_page
from peerwatt.reports.bill import PrintedBill, write_bills
from peerwatt.server.startup import open_explorer
from peerwatt.studies.run.demo_days import community_scenario
from peerwatt.studies.run.player import Player, create_simulation
from tests.peerwatt.server.chromium import chromium, shipped_fonts_in
from tests.peerwatt.server.explorer.test_browser import INJECT, Wallet
from tests.peerwatt.server.markets import served
from tests.pilot import signer

FIRST = date(2031, 3, 4)
AUTHENTICATOR = {
    "protocol": "ctap2",
    "transport": "internal",
    "hasResidentKey": True,
    "hasUserVerification": True,
    "isUserVerified": True,
}
WORDS = {
    "en": ("en-US", "No readings yet", "March 2031", "above your connection limit"),
    "th": ("th-TH", "ยังไม่มีค่ามิเตอร์", "มีนาคม 2574", "เกินขีดจำกัดการเชื่อมต่อ"),
}
HEADING_FONTS = {"en": set(), "th": {"Sarabun-Bold"}}
TEXT_FONTS = {"en": set(), "th": {"Sarabun-Regular"}}
BROKEN_WORDS = r"""root => {
  const texts = document.createTreeWalker(root, NodeFilter.SHOW_TEXT), broken = [];
  for (let text; (text = texts.nextNode()); )
    for (const { 0: word, index } of text.data.matchAll(/[\w\xa0]+/g)) {
      const range = new Range();
      range.setStart(text, index);
      range.setEnd(text, index + word.length);
      if (range.getClientRects().length > 1) broken.push(word);
    }
  return broken;
}"""


class Phone:
    def __init__(self, page, name):
        self.page, self.name, self.taps, self.requests = page, name, 0, []
        page.on("request", lambda request: self.requests.append(request))
        self.devtools = page.context.new_cdp_session(page)
        self.devtools.send("WebAuthn.enable")
        self.devtools.send("WebAuthn.addVirtualAuthenticator", {"options": AUTHENTICATOR})
        # Each prompt for a fingerprint counts as a tap.
        for prompt in ("credentialAdded", "credentialAsserted"):
            self.devtools.on(f"WebAuthn.{prompt}", lambda _: self.count())

    def count(self):
        self.taps += 1

    def tap(self, target, then):
        self.count()
        self.page.click(target)
        self.page.wait_for_selector(f"{then}, #trouble:visible")
        assert self.page.is_hidden("#trouble"), self.page.inner_text("#trouble")

    def look(self, what):
        """Set PEERWATT_SHOTS to a folder to keep a picture of each page."""
        assert self.page.evaluate("document.documentElement.scrollWidth") <= 390
        if folder := os.environ.get("PEERWATT_SHOTS"):
            self.page.screenshot(path=Path(folder) / f"{self.name}-{what}.png", full_page=True)
        return self.page.inner_text("body")

    def broken_words(self, selector):
        """Dates and English words that a narrow phone splits over two lines."""
        size = self.page.viewport_size
        self.page.set_viewport_size(size | {"width": 320})
        broken = self.page.eval_on_selector(selector, BROKEN_WORDS)
        self.page.set_viewport_size(size)
        return broken

    def printed_pages(self, what):
        folder = os.environ.get("PEERWATT_SHOTS")
        path = folder and Path(folder) / f"{self.name}-{what}.pdf"
        printed = self.page.pdf(path=path, prefer_css_page_size=True)
        return len(re.findall(rb"/Type /Page\b", printed))

    def figure(self, name):
        return Decimal(self.page.get_attribute(f"#{name}", "value")).scaleb(-9)

    def sign(self, what):
        self.look(what)
        self.tap("[data-do=sign]", "#done:visible")
        self.look(f"{what}-done")
        self.tap("#done .button", "#balance")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    path, scenario = tmp_path_factory.mktemp("phone") / "ledger", community_scenario(FIRST)
    create_simulation(path, scenario)
    with open_ledger(path, write=True) as ledger:
        Player(ledger).take_offers(scenario)
    with open_explorer(path, demo=True) as explorer, served(explorer.app) as url:
        yield explorer.site, url.replace("127.0.0.1", "localhost")


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@contextmanager
def phone_in(browser, language, name=None):
    size = {"width": 390, "height": 844}
    with browser.new_context(viewport=size, locale=WORDS[language][0]) as context:
        context.set_default_timeout(120_000)
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        yield Phone(page, name or language)
        assert errors == []


@pytest.mark.parametrize("language", WORDS)
def test_she_joins_saves_offers_withdraws_and_leaves(demo, browser, peerwatt, language):
    (site, url), (_, unread, month, above_limit) = demo, WORDS[language]
    market = site.ledger.market
    with phone_in(browser, language) as phone:
        page = phone.page
        page.goto(f"{url}/join")
        page.wait_for_selector("[data-do=invite]")
        phone.look("0-demo")
        phone.tap("[data-sells=true]", "#most")
        link, phone.taps = page.url, 0
        # 5 kW for 24 hours, and 10 kWh for the standing charge, at the ceiling of 28.991.
        assert "3,768.83" in phone.look("1-invitation")
        phone.tap("[data-with=passkey]", "#balance")
        assert phone.taps == 3
        assert unread in phone.look("2-joined")

        her = market.participants()[-1]
        (*_, registered) = market.events([events.Registered])
        assert passkeys.is_from(her.key, registered.registration.signature)
        token = link.partition("#")[2]
        for request in phone.requests:
            assert token not in request.url + request.headers.get("referer", "")

        phone.tap("[data-do=skip]", "#saving")
        assert month in phone.look("3-account")
        stated = json.loads(
            peerwatt("statement", her.name, "--ledger", site.ledger.path, "--json").out
        )
        assert phone.figure("saving") == Decimal(stated["benefit"]) > 0

        phone.tap("a[href^='/me/bill']", ".bill")
        phone.look("4-bill")
        assert phone.broken_words(".bill header") == []
        assert phone.printed_pages("bill") == 1

        page.goto(f"{url}/me")
        with page.expect_navigation():
            page.click("[data-do=payIn]")
        phone.tap("a[href='/me/offer']", "[name=kwh]")
        page.fill("[name=kwh]", "15.1")
        phone.tap("[value=review]", "#fault")
        assert above_limit in phone.look("5-offer-refused")
        page.fill("[name=kwh]", "6")
        phone.tap("[value=review]", "#loss")
        # 6 kWh at 3.74 less 0.099 of wheeling, and bought back at 5.7982.
        assert "21.85" in page.inner_text("#gain")
        assert "12.94" in page.inner_text("#loss")
        phone.sign("6-offer")
        assert market.account(her.id).locked == 12_943_200_000
        phone.look("7-account-with-offer")

        phone.tap("a[href='/me/details']", "[data-do=makeToken]")
        phone.tap("[data-do=makeToken]", "#token:visible")
        phone.look("8-details")
        phone.tap("[data-do=signOut]", "[data-do=signIn]")
        phone.look("9-sign-in")
        phone.tap("[data-with=passkey]", "#balance")

        before = phone.figure("balance")
        page.goto(f"{url}/me/withdraw?amount=50")
        phone.sign("10-withdraw")
        assert phone.figure("balance") == before - 50

        phone.tap("a[href='/me/leave']", "[data-do=sign]")
        phone.sign("11-leave")
        assert market.account(her.id).ends_at is not None
        assert page.is_visible("#leaving")
        phone.look("12-left")

        page.goto(link)
        page.wait_for_selector("#progress[data-state=done]")
        assert "Demo Guest" not in phone.look("13-used-link")


@pytest.mark.parametrize("language", WORDS)
def test_the_fullest_bill_takes_one_page(browser, tmp_path, language):
    days, amount = [date(2031, 3, day) for day in range(1, 32, 2)], 1_234_567 * 10**6
    bill = Bill(1_200, "W" * 64, days[0], "THB", amount, -amount)
    bill = replace(
        bill,
        **dict.fromkeys(("wheeling", "undoing", "connection_fee", "lost_sharing"), amount),
        from_neighbours=Energy(300_000, amount),
        corrections=[Correction(day, 1, amount) for day in days],
        payments=[Payment(day, sign * amount) for day in days for sign in (1, -1)],
        unverified_days=days,
        waiting_days=days,
        missing_readings=dict.fromkeys(days, 1),
        excess_wh=1,
    )
    home = Home(bill.name, "Example " * 8, (Row("1" * 18, 5_000, True),), vat_bps=700)
    write_bills(tmp_path, [PrintedBill(bill, home, days[-1])] * 2, "M", Words(language, "THB"))
    with phone_in(browser, language) as phone:
        phone.page.goto((tmp_path / "all.html").as_uri())
        assert shipped_fonts_in(phone.page, "h1") == HEADING_FONTS[language]
        assert shipped_fonts_in(phone.page, "li") == TEXT_FONTS[language]
        assert phone.printed_pages("fullest-bills") == 2


@pytest.mark.parametrize("language", WORDS)
def test_a_served_page_brings_its_own_thai_letters(demo, browser, language):
    with phone_in(browser, language) as phone:
        phone.page.goto(f"{demo[1]}/sign-in")
        assert shipped_fonts_in(phone.page, "h1") == HEADING_FONTS[language]
        phone.page.goto(f"{demo[1]}/search?q={'มะลิ' if language == 'th' else 'nobody'}")
        assert bool(shipped_fonts_in(phone.page, "main code")) == (language == "th")


@pytest.mark.parametrize(("name", "fonts"), [("บ้านสวน", {"Sarabun-Bold"}), ("Garden", set())])
def test_an_audit_page_carries_the_font_only_for_thai(browser, tmp_path, name, fonts):
    page = audit_page(AuditReport(name=name), Source("an export"), AuditPeriod(), "today")
    assert (b"data:font/ttf" in page) == bool(fonts)
    (tmp_path / "audit.html").write_bytes(page)
    with phone_in(browser, "en") as phone:
        phone.page.goto((tmp_path / "audit.html").as_uri())
        assert shipped_fonts_in(phone.page, "h1 bdi") == fonts


def test_a_browser_wallet_joins_and_the_switch_keeps_the_link(demo, browser):
    site, url = demo
    with phone_in(browser, "en", "wallet") as phone:
        page = phone.page
        page.expose_function("askWallet", Wallet(signer("guest")))
        page.add_init_script(INJECT)
        page.goto(f"{url}/join")
        phone.tap("[data-sells=false]", "#most")
        phone.tap(".switch[lang=th]", "html[lang=th] #most")
        phone.tap("summary", "[data-with=wallet]")
        phone.look("invitation")
        phone.tap("[data-with=wallet]", "html[lang=th] #balance")
        phone.tap("a[href='/me/leave']", "[data-do=sign]")
        phone.sign("leave")
    assert site.ledger.market.account_of(signer("guest").address).ends_at is not None


def test_terms_other_than_those_shown_are_not_signed(demo, browser):
    def with_a_higher_limit(route):
        draft = route.fetch().json()
        draft["typed_data"]["message"]["limitWatts"] += 1
        route.fulfill(json=draft)

    with phone_in(browser, "en") as phone:
        phone.page.route("**/join/draft", with_a_higher_limit)
        phone.page.goto(f"{demo[1]}/join")
        phone.tap("[data-sells=true]", "#most")
        with pytest.raises(AssertionError, match="The terms have changed"):
            phone.tap("[data-with=passkey]", "#balance")


def test_at_a_bare_address_it_says_that_passkeys_cannot_work(demo, browser):
    with phone_in(browser, "en") as phone:
        phone.page.goto(demo[1].replace("localhost", "127.0.0.1") + "/sign-in")
        with pytest.raises(AssertionError, match="only at an https address"):
            phone.tap("[data-with=passkey]", "#balance")
        phone.look("14-no-passkeys")
