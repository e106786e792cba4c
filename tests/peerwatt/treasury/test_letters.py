import json
import shutil
import socket
import ssl
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime
from email import message_from_bytes, policy
from functools import cache
from ipaddress import ip_address
from unittest.mock import patch

import matplotlib
import pypdfium2
import pytest
import typst
import zxingcpp
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import MISSING, AuthResult
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from stdnum.ch import esr

from clearing.errors import InputError
from oracle.settings.payee import Payee
from peerwatt.books.bills import Restatement
from peerwatt.books.changes import Adjustment, Payment
from peerwatt.notes import notes_kept
from peerwatt.reports import pdf as pdfs
from peerwatt.reports.bill import bill_sheet
from peerwatt.reports.letters import tell_of_recovery
from peerwatt.reports.pdf import typeset
from peerwatt.treasury import mail
from peerwatt.treasury.issued import Addressee
from peerwatt.treasury.payee import reference_for, require_payable
from tests.paths import ROOT
from tests.peerwatt.treasury.court import COLUMNS, HOMES

ODD = '#panic("x") <b>=1+1\n\u202e$a$'
SHOWN = '#panic("x") <b>=1+1 $a$'
QR_IBAN, GERMAN = "CH4431999123000889012", "DE89370400440532013000"


def read_pdf(pdf):
    pages = list(pypdfium2.PdfDocument(pdf))
    codes = [it.text for page in pages for it in zxingcpp.read_barcodes(page.render(2).to_pil())]
    return "".join(it.get_textpage().get_text_range() for it in pages), codes


def printed(billed, account, currency, closing=-61_795_000_000, name=ODD, **figures):
    ann, payee = billed.issued()[0], Payee(ODD, account, postcode="8000", town="Zürich")
    changes = {
        "payee": payee,
        "reference": reference_for("0x1", 1, payee),
        "to": Addressee(name, address="Weg 1\n8000 Zürich"),
        "figures": replace(ann.figures, currency=currency, closing=closing, **figures),
    }
    pdf = typeset([bill_sheet(ann.model_copy(update=changes))])
    (billed.folder / "bill.pdf").write_bytes(pdf)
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


def test_a_long_bill_has_its_slip_on_the_second_page(billed):
    day, months = date(2027, 3, 31), [date(2026, at, 1) for at in range(1, 13)]
    long = {
        "payments": [Payment(day, 10**9)] * 9,
        "restatements": [Restatement(it, 1_000, 0, 10**9, 10**9) for it in months],
        "adjustments": [Adjustment(day, "goodwill", 10**9, "A lost key", "", 1)] * 3,
    }
    text, (code,), reference = printed(billed, QR_IBAN, "CHF", **long)
    first, second = pypdfium2.PdfDocument(billed.folder / "bill.pdf")
    assert "Closing balance" in text and not zxingcpp.read_barcodes(first.render(2).to_pil())
    assert "Payment part" in second.get_textpage().get_text_range()
    assert [code.split("\r\n")[at] for at in (3, 18, 28)] == [QR_IBAN, "61.80", reference]


def test_other_letters_take_a_font_of_the_machine_or_are_named(billed, monkeypatch):
    # This machine has DejaVu alone, with Arabic and without Chinese.
    ours, dejavu = str(pdfs.FONTS), f"{matplotlib.get_data_path()}/fonts/ttf/DejaVuSans.ttf"
    (folder := billed.folder / "fonts").mkdir()
    shutil.copy(dejavu, folder)
    fonts = [typst.Fonts(False, False, it) for it in ([ours], [ours, str(folder)])]
    monkeypatch.setattr(pdfs, "_fonts", fonts.__getitem__)
    monkeypatch.setattr(pdfs, "_covered", cache(pdfs._covered.__wrapped__))
    with notes_kept() as notes:
        printed(billed, GERMAN, "EUR", name="王伟 Wang محمد")
    assert len(notes) == 1 and "for 'Ann' cannot show '王伟'." in notes[0]
    assert b"DejaVuSans" in (billed.folder / "bill.pdf").read_bytes()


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
    refusal, hangs_up = "", False

    async def handle_RCPT(self, server, session, envelope, address, options):
        return self.refusal if self.refusal and "ann" in address else MISSING

    async def handle_DATA(self, server, session, envelope):
        self.append(message_from_bytes(envelope.content, policy=policy.default))
        if self.hangs_up:
            server.transport.abort()
        return "250 OK"


@contextmanager
def mail_server(**options):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = Controller(box := Mailbox(), "127.0.0.1", port, ready_timeout=60, **options)
    server.start()
    try:
        yield box, f"127.0.0.1:{port}"
    finally:
        server.stop()


def throwaway_tls(file):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=Test")
    valid, host = (datetime(2020, 1, 1), datetime(2120, 1, 1)), ip_address("127.0.0.1")
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, *valid)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(host)]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    secret = key.private_bytes(pem, form, serialization.NoEncryption())
    file.write_bytes(certificate.public_bytes(pem) + secret)
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(file)
    return context


def test_a_server_that_wants_tls_and_a_password_on_a_bad_day(billed, monkeypatch):
    rows = f"{HOMES[0]},,,,,,ann@example.org", f"{HOMES[1]},,,,,,bo@example.org", HOMES[2]
    billed.bill(*billed.roster(*rows, header=f"{COLUMNS},email"))
    monkeypatch.setattr(mail, "_THIS_MACHINE", ())

    def authenticator(server, session, envelope, mechanism, given):
        is_known = given.login == b"me" and given.password.decode() in ("plain", "Grüezi")
        return AuthResult(success=is_known, handled=False)

    def run(*more, password="plain"):
        monkeypatch.setenv("PEERWATT_SMTP_PASSWORD", password)
        done = billed.run("mail", "--ledger", billed.ledger, "--out", billed.out, "--yes", *more)
        return done.out + done.err

    tls = throwaway_tls(certificate := billed.folder / "server.pem")
    strict = {"require_starttls": True, "auth_required": True, "authenticator": authenticator}
    with mail_server(tls_context=tls, **strict) as (box, place):
        first = run("--smtp", place, "--from", "me@example.org", "--user", "me")
        assert "certificate verify failed" in first
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        for wrong in ("wrong", "Grüße"):
            assert "refused the user or the password: 535" in run(password=wrong)
        box.refusal = "421 Closing"
        said = run()
        assert "bo@example.org: the connection was lost" in said and "may have gone" not in said
        box.refusal, box.hangs_up = "550 No such user", True
        said = run(password="Grüezi")
        assert "bill-1 to ann@example.org: 550 No such user" in said
        assert "bill-2 may have gone to Bo" in said
        box.refusal, box.hangs_up = "", False
        assert "bill-2 may have gone to Bo" in run()
    assert [it["To"] for it in box] == ["bo@example.org", "ann@example.org"]


def test_each_letter_goes_once_and_one_in_doubt_only_when_asked(billed):
    rows = f"{HOMES[0]},,,,,,ann@example.org", f"{HOMES[1]},,,,,,bo@example.org", HOMES[2]
    billed.now = "2027-05-05T09:00"
    billed.bill(*billed.roster(*rows, header=f"{COLUMNS},email"))
    send = mail.send

    def run(*more):
        places = "--ledger", billed.ledger, "--out", billed.out
        done = billed.run("mail", *places, "--yes", "--json", *more)
        assert done.status == 0, done.err
        return json.loads(done.out)

    class Killed(BaseException): ...

    def killed(*arguments):
        send(*arguments)
        raise Killed

    with mail_server() as (box, place):
        with patch.object(mail, "send", killed), pytest.raises(Killed):
            run("--smtp", place, "--from", "me@example.org")
        done = run()
        assert [done[it] for it in ("unsure", "sent", "printed")] == [
            [f"bill-{at}"] for at in (1, 2, 3)
        ]
        assert "Owners" in read_pdf(done["file"])[0]
        assert run()["sent"] == [] and run("--again", "bill-1")["sent"] == ["bill-1"]
        assert run("--reminders")["sent"] == ["reminder-1", "reminder-2"]
        assert run("--reminders")["sent"] == []
        tell_of_recovery(billed.treasury, "Bo", 0, "UTC", str)
    assert [it["To"].split("@")[0] for it in box] == ["ann", "bo", "ann", "ann", "bo", "bo"]
    assert "Ann Example" in read_pdf(next(box[0].iter_attachments()).get_content())[0]
    assert "1 May 2027" in read_pdf(next(box[3].iter_attachments()).get_content())[0]
    assert "new key" in box[-1]["Subject"]


def test_the_bills_of_earlier_months_are_skipped_for_good(billed):
    def printed(*more):
        places = "--ledger", billed.ledger, "--out", billed.out
        return json.loads(billed.run("mail", *places, "--yes", "--json", *more).out)["printed"]

    assert printed("--skip-before", "2027-04") == printed() == []
    assert printed("--again", "bill-2") == ["bill-2"]


def test_the_first_format_of_the_record_opens():
    book = mail.MailBook.from_bytes((ROOT / "tests/data/formats/mail-1.json").read_bytes(), "it")
    assert (book.server.port, book.letters["bill-2"][0]) == (587, "unsure")
