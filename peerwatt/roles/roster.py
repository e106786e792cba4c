"""The roster that is kept in a ledger folder: loading it, and erasing a member from it."""

from dataclasses import dataclass
from pathlib import Path

from clearing.errors import InputError
from ledger.formats.invitations import changing_invitations
from ledger.market.signing import Registration
from peerwatt.files.options import FileOptions
from peerwatt.files.roster import Home, Roster, read_roster, write_roster
from peerwatt.files.text import quoted
from peerwatt.wording import did_you_mean

FILE = "roster.csv"


@dataclass(frozen=True)
class Loaded:
    added: list[str]
    changed: list[str]
    kept: list[str]
    """On the roster, and not in the file."""


def roster_in(folder: Path) -> Roster:
    """Empty where none was loaded."""
    file = folder / FILE
    if not file.exists():
        return Roster()
    return read_roster(file, FileOptions(decimal="point"), note_others=False)


def load(folder: Path, given: Roster) -> Loaded:
    """Adds homes and replaces those of the same nickname. Only `erase` takes one away."""
    with changing_invitations(folder):
        before = roster_in(folder)
        kept = Roster.of(home for home in before.values() if home.nickname not in given)
        taken = {meter.casefold(): nickname for meter, nickname in kept.by_meter.items()}
        for home in given.values():
            if other := taken.get(home.meter.casefold()):
                raise InputError(
                    f"the meter of {quoted(home.nickname)} is on the roster as that of "
                    f"{quoted(other)}; list {quoted(other)} too, with an empty meter, or erase it"
                )
        write_roster(folder / FILE, Roster(before | given))
    added = [nickname for nickname in given if nickname not in before]
    changed = [name for name, home in given.items() if before.get(name, home) != home]
    return Loaded(added, changed, list(kept))


def erase(folder: Path, nickname: str) -> None:
    """Its row and its invitations. The nickname and its readings stay on the chain."""
    with changing_invitations(folder) as invitations:
        roster = roster_in(folder)
        del roster[home_of(roster, nickname).nickname]
        write_roster(folder / FILE, roster)
        invitations[:] = [each for each in invitations if each.nickname != nickname]


def home_of(roster: Roster, nickname: str) -> Home:
    if nickname not in roster:
        hint = did_you_mean(nickname, list(roster))
        raise InputError(f"{quoted(nickname)} is not on the roster{hint}")
    return roster[nickname]


def form_for(home: Home, key: str) -> Registration:
    return Registration(
        key, home.nickname, home.bus, home.limit_watts, home.sells, phase=home.phase
    )
