"""What the pages say when they refuse or warn, and how they mail the bills."""

import ast
import errno
import html
import re
import time
from contextlib import contextmanager
from datetime import UTC, datetime
from io import BytesIO
from itertools import count
from zipfile import ZipFile

import httpx
import pytest

from ledger.disk import write_file
from peerwatt.language import wordings
from tests.paths import ROOT
from tests.peerwatt.treasury.court import COLUMNS, HOMES, NOON, PASSWORD, ZONE, Court, days
from tests.peerwatt.treasury.test_letters import mail_server

SETUP = {
    **{"name": "Court", "currency": "CHF", "timezone": ZONE, "start": "2026-03-31"},
    **{"retail": "0,3", "feed_in": "0,1", "wheeling": "0,02", "days_to_pay": "30"},
    **{"payee": "Court", "account": "CH93 0076 2011 6238 5295 7"},
}
ANN = {"nickname": "Ann", "real_name": "Ann", "meter": "A1", "limit_kw": "20", "sells": "no"}


class Her:
    """Each step gives the page's text outside "Details"."""

    def __init__(self, client):
        self._client, self._tickets = client, count()

    def sends(self, task, file=None, **fields):
        files = file and {"file": (file.name, file.read_bytes())}
        return self._reads(f"do/{task}", fields | {"ticket": next(self._tickets)}, files)

    def presses(self, action, **fields):
        turn = re.search(r'name="turn" value="(\d+)"', self.page.text)[1]
        return self._reads(self.page.url, fields | {"action": action, "turn": turn})

    def downloads(self):
        return self._client.get(f"{self.page.url}/file").content

    def _reads(self, url, fields, files=None):
        self.page = self._client.post(url, data=fields, files=files)
        while "<progress" in self.page.text:
            self.page = self._client.get(self.page.url)
        main = self.page.text.partition("<main>")[2]
        shown = re.sub(r'<details class="technical">.*?</details>|<[^>]*>', " ", main, flags=re.S)
        return " ".join(html.unescape(shown).split())


@pytest.fixture
def in_german(opened, monkeypatch):
    """It is 1 April 2026, whatever the date on which the tests run."""
    clock, since = time.time, time.time() - datetime(2026, 4, 1, 9, tzinfo=UTC).timestamp()
    monkeypatch.setattr(time, "time", lambda: clock() - since)

    @contextmanager
    def entering(ledger):
        with opened(ledger) as link:
            headers = {"origin": link.partition("/enter")[0], "accept-language": "de"}
            with httpx.Client(
                headers=headers, follow_redirects=True, trust_env=False, timeout=60
            ) as client:
                client.base_url = client.get(link).url
                client.post("password", data={"password": PASSWORD, "again": PASSWORD})
                yield Her(client)

    return entering


def test_each_wording_is_of_a_message_in_the_source_and_names_no_flag():
    """After changing a message, change its entry in peerwatt/locale/en.po."""
    left = set(wordings())
    for package in ("clearing", "ledger", "oracle", "peerwatt"):
        for file in (ROOT / package).rglob("*.py"):
            nodes = ast.walk(ast.parse(file.read_bytes()))
            left -= {it.value for it in nodes if isinstance(it, ast.Constant)}
    assert left == set()
    for template, wording in wordings().items():
        assert not re.search(r"--\w|`|%\(choice|\b(block|gas|oracle|flag)", wording)
        # A count is given for the pages alone, as the commands put it with its noun.
        assert {*re.findall(r"%\(\w+", wording)} <= {*re.findall(r"%\(\w+", template), "%(count"}


def test_forms_and_files_are_refused_in_her_language(in_german, tmp_path, monkeypatch):
    court = Court(tmp_path / "desk")
    with in_german(court.ledger) as her:
        said = her.sends("setup", **SETUP | {"feed_in": "zehn", "days_to_pay": "400"})
        assert "'zehn' ist kein" in said and "400 ist zu hoch. Erlaubt ist höchstens 365." in said
        assert "ist vertippt" in her.sends("setup", **SETUP | {"account": "CH94 0076"})
        assert "keinen Code zum Scannen" in her.sends("setup", **SETUP)
        said = her.sends("home-add", **ANN | {"limit_kw": "-2,5", "email": "ann"})
        assert "Anschlussleistung, in kW: -2,5 ist kleiner als null." in said
        assert "'ann' ist keine E-Mail" in said and "csv" not in said and "Zeile" not in said
        said = her.sends("homes-upload", court.roster(HOMES[0], "Bo,Bo,A1,20,no")[1])
        assert "homes.csv, Zeile 3: Ein anderer Haushalt hat diesen Zähler" in said

        her.sends("homes-upload", court.roster(HOMES[0], "Bo,Bo,b1,20,no")[1])
        march = court.meters("march.csv", days("2026-03-31"), {"A1": (0, 1.5), "B1": NOON["B1"]})
        assert "die Nummer. Ist es 'b1'?" in her.sends("meters", march)
        her.sends("homes-upload", court.roster(*HOMES[:2])[1])
        assert "'Ann' hat 1,5 kWh eingespeist" in her.sends("meters", march)
        twice = court.meters("twice.csv", days("2026-03-31") * 2, {"A1": NOON["A1"]})
        assert "Doppelte Messwerte, die nur einmal zählen: 96" in her.sends("meters", twice)
        said = her.sends("meters", court.file("scan.pdf", "%PDF"))
        assert "scan.pdf: Ein PDF lässt sich nicht einlesen." in said

        def rare(*_, **__):
            raise ValueError("give --flag")

        monkeypatch.setattr("peerwatt.treasurer.billing.write_file", rare)
        said = her.sends("homes-export")
        assert "auf Englisch unter „Details“" in said
        assert "--flag" in her.page.text and "--flag" not in said

        def full(*_):
            raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr("shutil.copyfileobj", full)
        assert "Die Festplatte ist voll." in her.sends("meters", march)
        monkeypatch.setattr("os.fsync", full)
        monkeypatch.setattr("peerwatt.treasurer.billing.write_file", write_file)
        assert "Die Festplatte ist voll." in her.sends("setup", **SETUP)


def test_she_mails_each_bill_once_and_is_warned_of_an_odd_payment(in_german, tmp_path):
    court = Court(tmp_path / "desk")
    rows = f"{HOMES[0]},,,,,,ann@example.org", f"{HOMES[1]},,,,,,bo@example.org", HOMES[2]
    march = court.meters("march.csv", days("2027-03-31"))
    court.bill(march, *court.market(), *court.roster(*rows, header=f"{COLUMNS},email"))
    with in_german(court.ledger) as her, mail_server() as (box, place):
        her.sends("letters")
        assert "'me' ist keine E-Mail-Adresse" in her.presses("go", server=place, sender="me")
        box.refusal = "550 No such user"
        her.sends("letters")
        said = her.presses("go", server=place, sender="me@example.org")
        assert "Gesendet Bo Nicht gesendet Ann" in said and "bill-3.pdf" in said
        box.refusal = ""
        her.sends("letters")
        assert f'value="{place}"' in her.page.text
        assert "Gesendet Ann" in her.presses("go", server=place, sender="me@example.org")
        assert "nichts Neues" in her.sends("letters")
        assert [it["To"] for it in box] == ["bo@example.org", "ann@example.org"]
        assert next(box[1].iter_attachments()).get_content().startswith(b"%PDF")

        payment = {"home": "Ann", "amount": "1500,00", "direction": "in"}
        assert "stark von 1.500,00 CHF abweicht" in her.sends("record", **payment, day="2027-04-01")
        said = her.sends("record", **payment, day="2027-04-02")
        assert "Der 2. April 2027 liegt in der Zukunft." in said
        assert "März 2027 Kurzname" in her.sends("year", year="2027", language="de")
        with ZipFile(BytesIO(her.downloads())) as files:
            assert "Jahresrechnung 2027" in files.read("summary.html").decode()
