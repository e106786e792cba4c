"""A bank that writes its statements in each format. Amounts are in cents."""

from dataclasses import dataclass
from datetime import date
from xml.sax.saxutils import escape

OWN = "DE89370400440532013000"


@dataclass(frozen=True)
class Move:
    day: date
    cents: int
    name: str = ""
    text: str = ""
    iban: str = ""
    reversal: bool = False
    id: str = ""


def euros(cents, mark="."):
    return f"{'-' * (cents < 0)}{abs(cents) // 100}{mark}{abs(cents) % 100:02}"


def _amount(cents):
    side = "DBIT" if cents < 0 else "CRDT"
    return f'<Amt Ccy="EUR">{euros(abs(cents))}</Amt><CdtDbtInd>{side}</CdtDbtInd>'


def detail(move):
    side = "Dbtr" if (move.cents > 0) != move.reversal else "Cdtr"
    account = f"<{side}Acct><Id><IBAN>{move.iban}</IBAN></Id></{side}Acct>" * bool(move.iban)
    return (
        f"<TxDtls><Refs><AcctSvcrRef>{move.id}</AcctSvcrRef></Refs>{_amount(move.cents)}"
        f"<RltdPties><{side}><Nm>{escape(move.name)}</Nm></{side}>{account}</RltdPties>"
        f"<RmtInf><Ustrd>{escape(move.text)}</Ustrd></RmtInf></TxDtls>"
    )


def entry(move, details=None, status="BOOK"):
    return (
        f"<Ntry>{_amount(move.cents)}<RvslInd>{str(move.reversal).lower()}</RvslInd>"
        f"<Sts>{status}</Sts><BookgDt><Dt>{move.day}</Dt></BookgDt>"
        f"<NtryDtls>{detail(move) if details is None else details}</NtryDtls></Ntry>"
    )


def batch(moves, hidden=False):
    details = f"<Btch><NbOfTxs>{len(moves)}</NbOfTxs></Btch>"
    details += "" if hidden else "".join(map(detail, moves))
    return entry(Move(moves[0].day, sum(it.cents for it in moves)), details)


def camt(entries, opening=None, closing=None, kind="Stmt"):
    balances = "".join(
        f"<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp>{_amount(cents)}</Bal>"
        for code, cents in (("OPBD", opening), ("CLBD", closing))
        if cents is not None
    )
    body = "".join(entry(it) if isinstance(it, Move) else it for it in entries)
    return (
        '<?xml version="1.0"?><Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.053.001.04">'
        f"<BkToCstmrStmt><{kind}><Id>1</Id><Acct><Id><IBAN>{OWN}</IBAN></Id></Acct>{balances}"
        f"{body}</{kind}></BkToCstmrStmt></Document>"
    )


def mt940(moves, opening=0):
    def balance(tag, day, cents):
        return f":{tag}:{'CD'[cents < 0]}{day:%y%m%d}EUR{euros(abs(cents), ',')}"

    lines = [":20:STARTUMS", f":25:{OWN}", ":28C:0", balance("60F", moves[0].day, opening)]
    for it in moves:
        mark = "R" * it.reversal + "CD"[(it.cents < 0) != it.reversal]
        parts = [it.text[at : at + 27] for at in range(0, len(it.text), 27)]
        text = "".join(f"?2{at}{part}" for at, part in enumerate(parts))
        text = f":86:166?00Gutschrift{text}?31{it.iban}?32{it.name.upper()}"
        lines.append(f":61:{it.day:%y%m%d%m%d}{mark}{euros(abs(it.cents), ',')}NTRFNONREF")
        lines += [text[at : at + 65] for at in range(0, len(text), 65)]
    closing = balance("62F", moves[-1].day, opening + sum(it.cents for it in moves))
    return "\r\n".join([*lines, closing, "-", ""])


def csv(moves):
    rows = [f"{it.day:%d.%m.%Y};{it.name};{it.text};{euros(it.cents, ',')}" for it in moves]
    return "\n".join(["Buchungstag;Name;Verwendungszweck;Betrag", *rows[::-1], ""])
