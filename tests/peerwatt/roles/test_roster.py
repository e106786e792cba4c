"""The roster, its links, and admitting those who sign through them."""

import csv
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from clearing.errors import InputError
from ledger.formats.members import changing_invitations, hash_of, read_invitations
from ledger.market.signatures import NO_BUS, digest_of_data, is_signed_by
from peerwatt.files.roster import Home, Row, read_roster
from peerwatt.roles.members import prepare_join
from peerwatt.roles.roster import form_for, parse_site, roster_in
from peerwatt.roles.session.connection import MarketLocation, connect
from peerwatt.roles.session.session import Session
from tests.passkey import Passkey

FORMATS = Path(__file__).parents[2] / "data" / "formats"
HEADER = "nickname,real_name,meter,limit_kw,sells"
STREET = (("Street", "1 Example Lane"),)
MALI = Home(
    "Mali", "มะลิ ตัวอย่าง", (Row("0012345678", 7_500, True, others=STREET),), 8, 2, 4 * 10**9, 700
)


@pytest.fixture
def listed(community):
    community.do(None, "roster", "load", FORMATS / "roster-1.csv")
    return community


def invite(pilot, *flags, out="letters"):
    site = ["--public-url", "https://market.example", "--out", pilot.folder / out]
    pilot.do(None, "roster", "invite", *flags, *site)
    with (pilot.folder / out / "links.csv").open(encoding="utf-8-sig") as file:
        return {row["nickname"]: row for row in csv.DictReader(file)}


def queue(pilot, home, passkey):
    with connect(MarketLocation(pilot.ledger)) as connection:
        form = form_for(home, passkey.address)
        draft = prepare_join(Session(connection), form, home.fee)
    signed = draft.with_signature(passkey.sign(digest_of_data(draft.typed_data)))
    with changing_invitations(pilot.ledger) as invitations:
        invitations[:] = [
            each.model_copy(update={"registration": signed})
            if each.nickname == home.nickname
            else each
            for each in invitations
        ]


def test_the_first_format_reads_and_is_kept_as_it_was(listed):
    roster = roster_in(listed.ledger)
    assert roster["Mali"] == MALI
    assert roster.meters == {"0012345678", "0012345679"}
    kept = listed.ledger / "roster.csv"
    assert kept.read_text("utf-8-sig") == (FORMATS / "roster-1.csv").read_text("utf-8")
    assert kept.stat().st_mode & 0o077 == 0


def test_invitations_of_the_first_format_read(tmp_path):
    shutil.copy(FORMATS / "invitations-1.json", tmp_path / "invitations.json")
    unused, joined, recovering = read_invitations(tmp_path)
    assert (unused.token_hash, unused.key) == (hash_of("a used-up example"), None)
    form = joined.registration
    assert is_signed_by(form.message.participant, form.typed_data, form.registration.signature)
    assert recovering.key == recovering.acceptance.message.newKey


def test_a_spreadsheets_own_habits_are_read(tmp_path):
    file = tmp_path / "homes.csv"
    file.write_text("Nickname;Real name;Meter;Limit (kW);Sells\nA;Ann;;7,5;YES\nB;Bo;;3;no\n")
    assert read_roster(file)["A"] == Home("A", "Ann", (Row("", 7_500, True),), NO_BUS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nA,Ann,m1,5,yes\nB,Bo,M1,5,no", "row 3: this meter is already in row 2"),
        ("\nA,Ann,m1,5,yes\nA,Bo,m2,5,no", "row 3: this nickname is already in row 2"),
        ("\nA,Ann,8.71E+17,5,yes", "row 2: meter: a spreadsheet has shortened it"),
        ("\nA,Ann,m1,0,yes", "row 2: limit_kw: the least is 0.004"),
        ("\nA,Ann,m1,5,", "row 2: sells: the cell is empty"),
        (",format\nA,Ann,m1,5,yes,3", "a later format needs a later Peerwatt"),
    ],
)
def test_a_bad_row_is_named(tmp_path, text, message):
    (file := tmp_path / "homes.csv").write_text(HEADER + text)
    with pytest.raises(InputError, match=message):
        read_roster(file)


@pytest.mark.parametrize(
    "site", ["http://market.example", "https://192.0.2.1", "http://127.0.0.1:8000", "market"]
)
def test_no_link_is_made_where_passkeys_fail(site):
    with pytest.raises(InputError, match="passkeys do not work"):
        parse_site(site)


def test_only_a_links_hash_is_kept_and_a_new_link_replaces_it(listed):
    links = invite(listed)
    site, token = links["Mali"]["link"].split("#")
    assert site == "https://market.example/join"
    assert links["Mali"]["good_until"].startswith("2027-03-15 09:00")
    assert (listed.folder / "letters" / "0001-Mali.png").read_bytes().startswith(b"\x89PNG")
    assert token not in (listed.ledger / "invitations.json").read_text()
    assert hash_of(token) in {each.token_hash for each in read_invitations(listed.ledger)}

    invite(listed, "Mali", out="again")
    hashes = {each.token_hash for each in read_invitations(listed.ledger)}
    assert len(hashes) == 2
    assert hash_of(token) not in hashes


def test_those_who_wait_are_admitted_only_as_the_roster_has_them(listed):
    invite(listed)
    queue(listed, MALI, Passkey(1))
    queue(listed, replace(roster_in(listed.ledger)["Chai"], rows=(Row("", 90_000),)), Passkey(2))
    assert "waits for `roster admit`" in listed.do(None, "roster", "show").out

    finished = listed.attempt("operator", "roster", "admit")
    assert (finished.status, finished.out) == (2, "Registered Mali.\n")
    assert "Chai: it is signed for another connection or fee" in finished.err
    with connect(MarketLocation(listed.ledger)) as connection:
        mali = connection.market.account_of(Passkey(1).address)
        assert (mali.limit_watts, mali.phase, mali.fee_due) == (7_500, 2, 4 * 10**9)
        assert connection.market.account_of(Passkey(2).address) is None


def test_erasing_leaves_no_trace_in_the_folder_and_the_audit_whole(listed, peerwatt):
    invite(listed)
    queue(listed, MALI, Passkey(1))
    listed.do("operator", "roster", "admit")
    listed.do(None, "roster", "erase", "Mali")

    files = [file for file in listed.ledger.rglob("*") if file.is_file()]
    for secret in (MALI.real_name, MALI.meter, "Example Lane"):
        assert not any(secret.encode() in file.read_bytes() for file in files)
    assert list(roster_in(listed.ledger)) == ["Chai"]
    assert [each.nickname for each in read_invitations(listed.ledger)] == ["Chai"]
    assert "Mali" in str(listed.show())
    assert peerwatt("audit", listed.ledger).status == 0
