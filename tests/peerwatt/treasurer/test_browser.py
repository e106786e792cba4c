"""A treasurer's first two months in Chromium, by keyboard, held against the commands."""

import os
import re
from datetime import date, timedelta
from itertools import cycle
from pathlib import Path

from peerwatt.language import LANGUAGES
from peerwatt.treasury.folder import Treasury
from tests import bank
from tests.peerwatt.server.chromium import chromium
from tests.peerwatt.treasury.court import NOON, PASSWORD, ZONE, Court, at_noon

DAY = timedelta(days=1)
LAST = date.today().replace(day=1) - DAY
FIRST = LAST.replace(day=1)
START, MOVED, LEFT = FIRST - DAY, FIRST, FIRST + DAY
# The homes stand empty for most of the second month, since each day with readings takes a while.
HOMES = [
    *(f"Ann,Ann Example,A1,20,no,{span}" for span in (f",{LEFT}", LAST)),
    *(f"Roof,Owners,R1,20,yes,{span}" for span in (f",{MOVED}", LAST)),
]
BO = "Bo,Bo Example,B1,20,no"
TECHNICAL = re.compile(r"\b(block|blöcke|gas|oracle|orakel|flag)s?\b|--\w|บล็อก", re.I)
UNUSABLE = """
[...document.querySelectorAll('input:not([type=hidden]), select, textarea, a, button')]
  .filter(it => it.tabIndex < 0 || !(it.labels?.[0] ?? it).textContent.trim()
    || (it.tagName == 'A' && !it.href)).map(it => it.outerHTML)"""
OPEN_FORMS = "document.querySelectorAll('details:not(.technical)').forEach(it => it.open = true)"


class Her:
    """Set PEERWATT_PICTURES to a folder for a picture of each page in each language."""

    def __init__(self, browser, link):
        self.page = browser.new_context(locale="en").new_page()
        self.page.set_viewport_size({"width": 940, "height": 500})
        self.page.context.set_default_timeout(120_000)
        self.others = cycle(it for it in LANGUAGES if it != "en")
        self.page.goto(link)
        self.root = self.page.url.removesuffix("/")

    def at(self, path):
        self.page.goto(self.root + path)

    def press(self, selector):
        with self.page.expect_navigation():
            self.page.locator(selector).first.press("Enter")
        self.page.wait_for_selector("body:not(:has(progress)) :is(h1, pre)")
        assert self.page.locator("h1").count()

    def send(self, task, *files, **fields):
        form = self.page.locator(f"form[action$='/{task}']").first
        self.page.evaluate(OPEN_FORMS)
        self.fill(form, fields)
        if files:
            form.locator("[type=file]").set_input_files(files)
        self.press(f"form[action$='/{task}'] button")

    def fill(self, form, fields):
        for name, value in fields.items():
            field = form.locator(f"[name={name}]")
            is_list = field.evaluate("it => it.tagName == 'SELECT'")
            (field.select_option if is_list else field.fill)(str(value))

    def reads(self, text, name=None):
        assert text in self.page.inner_text("main")
        if name:
            self.checks(name)

    def checks(self, name):
        pictures, url = os.environ.get("PEERWATT_PICTURES"), self.page.url
        # The templates are the same in each language, so a plain run takes them in turn.
        for language in reversed(LANGUAGES) if pictures else (next(self.others), "en"):
            self.page.goto(f"{url}{'&' if '?' in url else '?'}lang={language}")
            self.page.evaluate(OPEN_FORMS)
            assert self.page.evaluate(UNUSABLE) == []
            assert not TECHNICAL.search(self.page.inner_text("body"))
            if pictures:
                self.page.screenshot(path=Path(pictures, f"{name}-{language}.png"), full_page=True)

    def downloads(self, folder):
        with self.page.expect_download() as download:
            self.page.press("#download", "Enter")
        download.value.save_as(path := folder / download.value.suggested_filename)
        return path


def set_up(her, court):
    her.reads("Write it down", "password")
    her.send("password", password=PASSWORD, again=PASSWORD)
    her.reads("Try the example first", "welcome")
    her.press("#next")
    her.checks("setup")
    place = {"name": "Court", "currency": "CHF", "timezone": ZONE, "start": START}
    rates = {"retail": "0,3", "feed_in": 0.1, "wheeling": 0.25, "standing_charge": 0.096}
    payee = {"payee": "Court", "account": "CH93 0076 2011 6238 5295 7"}
    her.send("setup", **place, **rates, **payee)
    her.reads("no energy could ever be shared", "failed")
    her.press("#back")
    her.send("setup", wheeling=0.02)
    her.reads("The bills will have no code to scan", "saved")
    her.press("#next")
    homes = court.roster("Ann,Ann Example,A1,20,no", "Roof,Owners,R1,20,yes")[1]
    her.send("homes-upload", homes)
    her.send("home-add", nickname="Bo", real_name="Bo Example", meter="B1", limit_kw=20)
    her.reads("Bo Example", "homes")


def statement(court, name, day, stranger=""):
    """Each home pays its last bill. The `stranger` gives no reference."""
    bills = court.treasury.bills.of_month(court.treasury.bills.last_month)
    moves = [
        bank.Move(day, it.to_pay // 10**7, "Aunt May", "for the flat")
        if it.figures.name == stranger
        else bank.Move(day, it.to_pay // 10**7, it.to.real_name, it.reference)
        for it in bills
        if it.to_pay
    ]
    return court.file(name, bank.csv(moves))


def test_from_an_empty_folder_to_two_months_billed_and_paid(opened, tmp_path):
    court, typed = Court(tmp_path / "pages"), Court(tmp_path / "commands")
    first = court.meters("first.csv", [START])
    unclear = court.file("unclear.csv", first.read_text().replace("export_kwh", "Kanal 2 (kWh)"))
    reissued = court.meters("reissued.csv", [START], NOON | {"A1": (4, 0)})
    empty = {("R1", LEFT), ("B1", LAST)}
    second = court.meters(
        "second.csv",
        [MOVED, LEFT, LAST],
        read=lambda meter, start: (
            (meter, start.date()) not in empty and at_noon(NOON)(meter, start)
        ),
    )
    with chromium() as browser:
        with opened(court.ledger) as link:
            her = Her(browser, link)
            set_up(her, court)
            her.press("#next")
            her.send("meters", unclear)
            her.reads("What is in the column “Kanal 2 (kWh)”?", "question")
            her.fill(her.page, {"answer0": "export"})
            her.press("#answer")
            her.reads("no rate can ever pass", "first")
            her.page.dblclick("#go")
            her.page.wait_for_selector("text=numbers 1 to 3")
            her.checks("issued")
            her.send("letters")
            her.reads("Ann, Roof, Bo", "letters")
            her.press("#go")
            her.checks("printed")
            assert her.downloads(tmp_path).read_bytes().startswith(b"%PDF")

            her.at("/money")
            her.send("statement", paid := statement(court, "paid.csv", FIRST, stranger="Bo"))
            her.reads("left for you to assign: 1", "statement")
            her.press("#go")
            her.reads("Aunt May", "money")
            number = her.page.input_value("#waiting [name=number]")
            her.send("assign", **{f"to{number}": "Bo"})
            her.press("#go")

            her.at("/homes")
            her.send("homes-upload", court.roster(*HOMES, BO)[1])
            her.press("#go")
            her.at("/home?nickname=Bo")
            her.checks("home")
            her.send("home-move", last_day=MOVED, new_nickname="Cy", new_real_name="Cy Sample")
            her.press("#go")
            her.at("/home?nickname=Cy")
            her.send("home-move", last_day=LEFT)
            her.press("#go")
            her.at("/month")
            her.send("meters", second, reissued)
            # Ann takes 1 kWh more, at 0.30, and 0.1 kWh more of the roof's 2, at 0.09 less.
            assert her.page.locator(".restated").first.inner_text() == "0.29"
            her.checks("second")
            with her.page.expect_navigation():
                her.page.press("#go", "Enter")
            her.page.go_back()
            her.page.reload()
            tab = her.page.context.new_page()
            tab.goto(her.page.url)
            tab.wait_for_selector("text=numbers 4 to 7")
            tab.close()
            her.page.wait_for_selector("text=numbers 4 to 7")

            her.at("/money")
            her.send("statement", paid_too := statement(court, "paid-too.csv", date.today()))
            her.press("#go")
            her.send("payout")
            her.press("#go")
            her.reads("Transfer these from the bank", "payouts")
            owed = her.page.locator("#owed td.figure").all_inner_texts()
            assert owed == ["Paid", "To pay out", "Paid", "Paid"]
            her.send("year")
            her.reads("The bank should hold", "year")
            her.at("/home?nickname=Ann")
            her.send("home-invite", site="https://court.example")
            her.reads("https://court.example/join", "invitation")
            her.at("/home?nickname=Ann")
            her.send("home-swap", new_meter="A2", swap_day=LAST + DAY)
            her.reads("changes nothing in the months that are billed")
            her.at("/setup")
            her.checks("rates")
            her.send("rates", **{"from": LAST, "standing_charge": "0,576"})
            assert her.page.locator(".restated").first.inner_text() == "0.48"
            for path in ("month", "", "backup"):
                her.at(f"/{path}")
                her.checks(path or "next")
            her.send("backup")
            backup = her.downloads(tmp_path)
            her.at("/")
            her.reads("You last downloaded a backup")

        successor = Court(tmp_path / "successor")
        with opened(successor.ledger) as link:
            her = Her(browser, link)
            her.send("password", password="a new password", again="a new password")
            her.send("restore", backup, password="not that one")
            her.reads("That did not work")
            her.press("#back")
            her.send("restore", backup, password=PASSWORD)
            her.reads("Transfer the payouts from the bank")

    def run(*arguments):
        finished = typed.run(*arguments, "--ledger", typed.ledger, "--yes")
        assert finished.status == 0, finished.err

    homes = ["Ann,Ann Example,A1,20,no", "Roof,Owners,R1,20,yes", BO]
    out, market = (
        ("--out", typed.out),
        typed.market(start=START, connection_fee=0, standing_charge=0.096),
    )
    run("bill", first, *market, *typed.roster(*homes), *out)
    run("payments", "import", statement(typed, paid.name, FIRST, stranger="Bo"))
    run("payments", "assign", number, "--to", "Bo")
    homes = [*HOMES, f"{BO},,{MOVED}", f"Cy,Cy Sample,B1,20,no,{LEFT},{LEFT}"]
    run("bill", second, reissued, *typed.roster(*homes), *out)
    run("payments", "import", statement(typed, paid_too.name, date.today()))
    run("payments", "payout")
    assert court.balances() == typed.balances() == successor.balances()
    assert [it.figures.closing for it in court.issued()] == [
        it.figures.closing for it in typed.issued()
    ]
    new = Treasury(successor.ledger, lambda: "a new password")
    assert new.home_key("Ann").address == court.treasury.home_key("Ann").address
    assert new.utility.signer.address == court.treasury.utility.address
