"""A live community market in which every home's name and figures can be told from any other's."""

import re
from dataclasses import replace

from ledger.formats.members import Invitation, SignedRegistration, changing_invitations, hash_of
from ledger.hex import to_hex
from ledger.market.signatures import Registration, registration_data, sign
from tests.passkey import Passkey
from tests.peerwatt.audit.community import SETTINGS, begin_recovery, correct, enrol
from tests.peerwatt.audit.ledgers import DAYS, NOON, buy, key, new_market, sell
from tests.peerwatt.audit.restated import post_rows

CROWDED, LONELY, OPEN = DAYS[0], DAYS[1], DAYS[3]
NICKNAMES = ["Quokka", "Zebu", "Ocelot", "Narwhal", "Jerboa", "Ibex"]
QUOKKA, ZEBU, OCELOT, NARWHAL, JERBOA, IBEX = MEMBERS = range(1, 7)
SELLERS = (NARWHAL, JERBOA, IBEX)
KEYS = {member: key(name) for member, name in enumerate(NICKNAMES, 1)} | {OCELOT: Passkey()}
REAL_NAMES = {
    member: f"Wilhelmina {name[::-1].title()}son" for member, name in enumerate(NICKNAMES, 1)
}
METERS = {member: f"NMI77{member}0413{member}9" for member in MEMBERS}
CENTS = dict(zip(MEMBERS, (73_159, 64_283, 58_817, 91_543, 83_761, 47_629), strict=True))
NOON_WH = dict(zip(MEMBERS, (1_873, 1_459, 1_291, 1_777, 1_531, 1_093), strict=True))
TRADED_WH, LONELY_WH, CORRECTED_WH, OFFERED_WH = 1_117, 1_367, 1_913, 1_621
APPLICANT, USED_LINK = ("Axolotl", "Bartholomew Ltoloxason", "NMI7770413779"), "a used link"
_MORE_WH = {ZEBU: [TRADED_WH, CORRECTED_WH, OFFERED_WH], NARWHAL: [TRADED_WH], JERBOA: [LONELY_WH]}


def plant(path, **settings):
    """Three homes supply three on one day. On the next Jerboa alone exports, to two."""
    with new_market(path, **SETTINGS | settings) as hands:
        for member, name in enumerate(NICKNAMES, 1):
            enrol(hands, KEYS[member], name, sells=member in SELLERS)
        hands.deposit({member: cents * 10**7 for member, cents in CENTS.items()})
        for day in (CROWDED, LONELY, OPEN):
            hands.open(day)
        hands.offer(CROWDED, {ZEBU: [buy(NOON, TRADED_WH)], NARWHAL: [sell(NOON, TRADED_WH)]})
        hands.offer(OPEN, {ZEBU: [buy(NOON, OFFERED_WH)]})
        hands.settle(CROWDED)
        hands.settle(LONELY)
        hands.chain.set_time(hands.market.day(LONELY).terms.start + 86_400)
        flows = {it: (0, wh) if it in SELLERS else (wh, 0) for it, wh in NOON_WH.items()}
        crowded = [(member, NOON, *wh) for member, wh in flows.items()]
        lonely = [(QUOKKA, NOON, 900, 0), (ZEBU, NOON, 900, 0), (JERBOA, NOON, 0, LONELY_WH)]
        for day, rows in ((CROWDED, crowded), (LONELY, lonely)):
            if hands.market.rules.restates:
                post_rows(hands, day, [(*row, False) for row in rows], range(96))
            else:
                hands.meter(day, rows)
        if hands.market.rules.restates:
            flows[ZEBU] = CORRECTED_WH, 0
            post_rows(hands, CROWDED, [(it, NOON, *wh, False) for it, wh in flows.items()], [NOON])
        else:
            correct(hands, CROWDED, [(ZEBU, NOON, CORRECTED_WH, 0)])
        begin_recovery(hands, ZEBU, key("Zebu 2"))
        _write_roster(path)
        _apply(path, hands.market)
    return path


def _write_roster(path):
    homes = [(name, *on_the_roster(it), it in SELLERS) for it, name in enumerate(NICKNAMES, 1)]
    rows = [
        f"{name},{real_name},{meter},8,{'yes' if sells else 'no'},0,1"
        for name, real_name, meter, sells in [*homes, (*APPLICANT, False)]
    ]
    header = "nickname,real_name,meter,limit_kw,sells,bus,format"
    (path / "roster.csv").write_text("\n".join([header, *rows, ""]))


def _apply(path, market):
    """A home has signed through its link, and waits to be admitted."""
    name = APPLICANT[0]
    form = market.completed(Registration(key(name).address, name, 0, 8_000, False), None)
    signature = sign(key(name), registration_data(market.domain, form))
    used = Invitation(
        token_hash=hash_of(USED_LINK),
        nickname=name,
        purpose="join",
        expires_at=form.expiry,
        registration=SignedRegistration.of(market.domain, replace(form, signature=signature)),
    )
    with changing_invitations(path) as invitations:
        invitations.append(used)


def on_the_roster(member):
    return [REAL_NAMES[member], METERS[member]]


def on_the_ledger(member):
    """Patterns, for each way in which a page, JSON or a log writes them."""
    name, cents = NICKNAMES[member - 1], CENTS[member]
    wh = [NOON_WH[member], *_MORE_WH.get(member, [])]
    figures = [f"{cents / 100}", *(f"{each / 1000}" for each in wh)]
    return [
        f"{name}|{to_hex(name.encode())[2:]}",
        KEYS[member].address[2:],
        # A pattern that starts with its literal text is found many times sooner.
        *(rf"{figure}(?<![\d.]{figure})(?![\d%])" for figure in map(re.escape, figures)),
    ]


def found_in(text, patterns):
    text = text.lower()
    return {pattern for pattern in patterns if re.search(pattern.lower(), text)}
