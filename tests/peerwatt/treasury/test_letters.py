import json
import socket
from dataclasses import replace
from email import message_from_bytes, policy
from unittest.mock import patch

import pypdfium2
import pytest
import zxingcpp
from aiosmtpd.controller import Controller
from stdnum.ch import esr

from clearing.errors import InputError
from oracle.settings.payee import Payee
from peerwatt.reports.bill import bill_sheet
from peerwatt.reports.letters import tell_of_recovery
from peerwatt.reports.pdf import typeset
from peerwatt.treasury import mail
from peerwatt.treasury.issued import Addressee
from peerwatt.treasury.payee import require_payable
from peerwatt.treasury.references import reference_for
from tests.paths import ROOT
from tests.peerwatt.treasury.court import COLUMNS, HOMES

ODD = '#panic("x") <b>=1+1\n\u202e$a$'
SHOWN = '#panic("x") <b>=1+1 $a$'
QR_IBAN, GERMAN = "CH4431999123000889012", "DE89370400440532013000"


def read_pdf(pdf):
    pages = list(pypdfium2.PdfDocument(pdf))
    codes = [it.text for page in pages for it in zxingcpp.read_barcodes(page.render(2).to_pil())]
    return "".join(it.get_textpage().get_text_range() for it in pages), codes


def printed(billed, account, currency, closing=-61_795_000_000):
    ann, payee = billed.issued()[0], Payee(ODD, account, postcode="8000", town="Zürich")
    changes = {
        "payee": payee,
        "reference": reference_for("0x1", 1, payee),
        "to": Addressee(ODD, address="Weg 1\n8000 Zürich"),
        "figures": replace(ann.figures, currency=currency, closing=closing),
    }
    pdf = typeset([bill_sheet(ann.model_copy(update=changes))])
    return *read_pdf(pdf), changes["reference"]


def test_each_code_scans_with_its_account_amount_and_reference(billed):
    text, (code,), reference = printed(billed, QR_IBAN, "CHF")
    lines = code.split("\r\n")
    assert [lines[at] for at in (3, 5, 18, 19, 21)] == [QR_IBAN, SHOWN, "61.80", "CHF", SHOWN]
    assert lines[27:29] == ["QRR", reference] and len(reference) == 27 and esr.is_valid(reference)
    assert SHOWN in text and "\u202e" not in text
    _, (code,), reference = printed(billed, GERMAN, "EUR")
    assert code.split("\n")[5:] == [SHOWN, GERMAN, "EUR61.8", "", reference]
    _, (code,), _ = printed(billed, "081-234-5678", "THB")
    assert "01130066812345678" in code and "5303764540561.806304" in code
    assert printed(billed, QR_IBAN, "CHF", closing=10**9)[1] == []


@pytest.mark.parametrize(
    ("name", "account", "currency", "fault"),
    [
        ("A", "CH93 0076 2011 6238 5295 8", "CHF", "mistyped"),
        ("A", QR_IBAN, "EUR", "only CHF"),
        ("สมชาย", QR_IBAN, "CHF", "Latin letters"),
        ("A", "12345", "THB", "no PromptPay"),
        ("A", "081-2-34567-8", "THB", "no PromptPay"),
    ],
)
def test_a_payee_that_no_bank_would_take_is_refused(name, account, currency, fault):
    with pytest.raises(InputError, match=fault):
        require_payable(Payee(name, account, postcode="8000", town="Zürich"), currency)


def test_a_name_adds_no_header():
    subject = "=?utf-8?q?a=0D=0ABcc:_x@example.org?=\nBcc: y@example.org"
    sent = mail.message("a@example.org", "b@example.org", subject, "").as_bytes()
    assert "Bcc" not in message_from_bytes(sent)


class Mailbox(list):
    async def handle_DATA(self, server, session, envelope):
        self.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"


def test_each_letter_goes_once_and_one_in_doubt_only_when_asked(billed):
    rows = f"{HOMES[0]},,,,,,ann@example.org", f"{HOMES[1]},,,,,,bo@example.org", HOMES[2]
    billed.now = "2027-05-05T09:00"
    billed.bill(*billed.roster(*rows, header=f"{COLUMNS},email"))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server, send = Controller(box := Mailbox(), "127.0.0.1", port), mail.send

    def run(*more):
        places = "--ledger", billed.ledger, "--out", billed.out
        done = billed.run("mail", *places, "--yes", "--json", *more)
        assert done.status == 0, done.err
        return json.loads(done.out)

    class Killed(BaseException): ...

    def killed(*arguments):
        send(*arguments)
        raise Killed

    server.start()
    try:
        with patch.object(mail, "send", killed), pytest.raises(Killed):
            run("--smtp", f"127.0.0.1:{port}", "--from", "me@example.org")
        done = run()
        assert [done[it] for it in ("unsure", "sent", "printed")] == [
            [f"bill-{at}"] for at in (1, 2, 3)
        ]
        assert "Owners" in read_pdf(done["file"])[0]
        assert run()["sent"] == [] and run("--again", "bill-1")["sent"] == ["bill-1"]
        assert run("--reminders")["sent"] == ["reminder-1", "reminder-2"]
        assert run("--reminders")["sent"] == []
        tell_of_recovery(billed.treasury, "Bo", 0, "UTC", str)
    finally:
        server.stop()
    assert [it["To"].split("@")[0] for it in box] == ["ann", "bo", "ann", "ann", "bo", "bo"]
    assert "Ann Example" in read_pdf(next(box[0].iter_attachments()).get_content())[0]
    assert "1 May 2027" in read_pdf(next(box[3].iter_attachments()).get_content())[0]
    assert "new key" in box[-1]["Subject"]


def test_the_first_format_of_the_record_opens():
    book = mail.MailBook.from_bytes((ROOT / "tests/data/formats/mail-1.json").read_bytes(), "it")
    assert (book.server.port, book.letters["bill-2"][0]) == (587, "unsure")
