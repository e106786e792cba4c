"""Letters to members, each sent once through the treasurer's own SMTP server, or printed."""

import re
import smtplib
import ssl
from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import date
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate, make_msgid
from typing import Literal, Self

from pydantic import ConfigDict

from clearing.errors import InputError
from peerwatt.files.text import quoted
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.payee import one_line
from peerwatt.treasury.stored import TreasuryFile

State = Literal["unsure", "sent", "printed", "skipped"]

_FILE, _TLS_PORT, _SECONDS = "mail.json", 465, 60
_SIGNED_IN = 235
_THIS_MACHINE = ("localhost", "127.0.0.1")
_ADDRESS = re.compile(r"[\w.!#$%&'*+/^`{|}~-]+@[\w-]+(\.[\w-]+)+", re.ASCII)


@dataclass(frozen=True)
class MailServer:
    host: str
    port: int
    sender: str
    user: str = ""

    @classmethod
    def parse(cls, place: str, sender: str, user: str = "") -> Self:
        found = re.fullmatch(r"((?:[\w-]{1,63}\.)*[\w-]{1,63})(?::(\d{1,5}))?", place, re.ASCII)
        if not found or not 0 < (port := int(found[2] or 587)) < 2**16:
            raise InputError(
                "%(text)s is not a server such as smtp.example.org:587", text=quoted(place)
            )
        if not _ADDRESS.fullmatch(sender):
            raise InputError(
                "%(text)s is not a sender such as ann@example.org", text=quoted(sender)
            )
        return cls(found[1], port, sender, user)


class MailBook(TreasuryFile):
    WHAT = "a record of mail"
    model_config = ConfigDict(frozen=False)

    server: MailServer | None = None
    letters: dict[str, tuple[State, date]] = {}  # noqa: RUF012  (pydantic copies it)

    @classmethod
    def read(cls, treasury: Treasury) -> Self:
        return cls.from_file(treasury.path / _FILE)

    def save(self, treasury: Treasury) -> None:
        self.to_file(treasury.path / _FILE)


def server_of(treasury: Treasury) -> MailServer | None:
    return MailBook.read(treasury).server


def set_server(treasury: Treasury, server: MailServer) -> None:
    treasury.require()
    with treasury.locked():
        book = MailBook.read(treasury)
        book.server = server
        book.save(treasury)


def is_mailable(address: str) -> bool:
    return bool(_ADDRESS.fullmatch(address))


def message(
    sender: str, to: str, subject: str, text: str, pdfs: Sequence[tuple[str, bytes]] = ()
) -> EmailMessage:
    mail = EmailMessage(SMTP.clone(cte_type="7bit"))
    mail["From"], mail["To"], mail["Date"] = sender, to, formatdate(localtime=True)
    # Python would decode a name that looks like an encoded word, with any line break in it.
    mail["Subject"] = one_line(subject).replace("=?", "= ?")
    mail["Message-ID"] = make_msgid(domain=sender.rpartition("@")[2])
    mail.set_content(text)
    for name, pdf in pdfs:
        mail.add_attachment(pdf, "application", "pdf", filename=name)
    return mail


@contextmanager
def connected(server: MailServer, password: Callable[[], str]) -> Iterator[smtplib.SMTP]:
    """Always encrypted, unless the server is on this machine."""
    place, secret = f"{server.host}:{server.port}", password() if server.user else ""
    tls = ssl.create_default_context()
    try:
        smtp = (
            smtplib.SMTP_SSL(server.host, server.port, timeout=_SECONDS, context=tls)
            if server.port == _TLS_PORT
            else smtplib.SMTP(server.host, server.port, timeout=_SECONDS)
        )
    except OSError as error:
        raise InputError(
            "cannot reach the mail server %(server)s: %(error)s", server=place, error=error
        ) from None
    with closing(smtp):
        try:
            if server.port != _TLS_PORT and server.host not in _THIS_MACHINE:
                smtp.starttls(context=tls)
            if server.user:
                _sign_in(smtp, server.user, secret)
            smtp.ehlo_or_helo_if_needed()
        except smtplib.SMTPAuthenticationError as error:
            why = _reply(error.smtp_code, error.smtp_error)
            raise InputError(
                "%(server)s refused the user or the password: %(error)s", server=place, error=why
            ) from None
        except (OSError, UnicodeError) as error:
            raise InputError(
                "cannot sign in to the mail server %(server)s: %(error)s", server=place, error=error
            ) from None
        yield smtp


def _sign_in(smtp: smtplib.SMTP, user: str, secret: str) -> None:
    if (both := f"\0{user}\0{secret}").isascii():
        smtp.login(user, secret)
        return
    # smtplib takes only ASCII, though the standard allows a password with an umlaut.
    smtp.ehlo_or_helo_if_needed()
    code, why = smtp.docmd("AUTH", f"PLAIN {b64encode(both.encode()).decode()}")
    if code != _SIGNED_IN:
        raise smtplib.SMTPAuthenticationError(code, why)


def send(smtp: smtplib.SMTP, mail: EmailMessage) -> str:
    """The server's refusal, or nothing. After an OSError, nobody knows whether the mail went."""
    if smtp.sock is None:  # The server hung up with its last refusal, so this mail is in no doubt.
        return "the connection was lost"
    try:
        smtp.send_message(mail)
    except smtplib.SMTPRecipientsRefused as error:
        return _reply(*error.recipients.popitem()[1])
    except (smtplib.SMTPSenderRefused, smtplib.SMTPDataError) as error:
        return _reply(error.smtp_code, error.smtp_error)
    return ""


def _reply(code: int, why: bytes | str) -> str:
    return one_line(f"{code} {why if isinstance(why, str) else why.decode(errors='replace')}")
