"""What each value column of a meter table measures, and whose it is, going by the headings.

Words in a heading that are no role, tariff or phase name a participant. The command asks first if
the columns take turns as tariffs do, end in `1`, `2`, `3` or `A`, `B`, `C`, are just the imports of
`A` and `B` or the registers of `A`, `B` and `C`, mostly name circuits such as `East` and `Dryer`,
or are not in English.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace

from peerwatt.files.meters import headings
from peerwatt.files.meters.evidence import fits_within, is_worked_out, looks_like_one_home
from peerwatt.files.meters.headings import IGNORE, Meaning
from peerwatt.files.meters.series import ROLE_SETS, Role
from peerwatt.files.meters.values import (
    agree,
    count_read,
    holds_numbers,
    is_empty,
    is_zero,
    rough_values,
)
from peerwatt.files.meters.words import REPEAT, kinds_in, says_only
from peerwatt.files.options import Ambiguous
from peerwatt.files.table import FileTable, column_key
from peerwatt.files.text import quoted
from peerwatt.notes import note

Meanings = dict[int, Meaning]

_ASIDE = {"fuel", "derived"}
_MOST_SHOWN = 12


class Columns:
    """`candidates` are the columns that hold no time, participant, channel or unit."""

    def __init__(self, table: FileTable, candidates: list[int], mapped: Mapping[str, str]) -> None:
        self._table, self._mapped, self._candidates = table, mapped, candidates
        self._heading = table.headings

    def meanings(self, has_owner: bool, titled: Role | None) -> Meanings:
        """`titled` is the role that the rows above the header give."""
        found, doubts = self._each()
        found = self._without_repeats(self._without_asides(found))
        values = self._unknown(found, doubts) if titled and not found else []
        if titled and len(values) == 1:
            return {values[0]: Meaning(titled, unit=headings.unit_in(self._heading[values[0]]))}
        found = self._named(found, has_owner)
        if needed := self._without_what_is_behind(found):
            found = needed
        elif doubts:
            raise self._ask(str(doubts[min(doubts)]), found, self._guessed_roles(doubts))
        self._require_clear_owners(found, has_owner)
        found = self._without_twins(found)
        self._require_nothing_missed(found, titled)
        return found

    def _each(self) -> tuple[Meanings, dict[int, Ambiguous]]:
        found, doubts = {}, {}
        for at in self._candidates:
            try:
                it = headings.meaning(self._heading[at], self._mapped)
            except Ambiguous as error:
                doubts[at] = error
                continue
            if it is None and headings.EVERY_OTHER in self._mapped and self._has_numbers(at):
                it = headings.fallback_meaning(self._heading[at], self._mapped)
            if it:
                found[at] = it
        return found, doubts

    def _without_asides(self, found: Meanings) -> Meanings:
        """Gas, water and derived figures. Among named homes, "Max" or "Gas station" is a name."""
        asides = {
            at for at, it in found.items() if not it.mapped and kinds_in(self._heading[at]) & _ASIDE
        }
        names = {it.participant for at, it in found.items() if at not in asides}
        for at in sorted(asides):
            heading = self._heading[at]
            rest, is_fuel = headings.name_in(heading, *_ASIDE), "fuel" in kinds_in(heading)
            if names and all(names) and rest not in names and (rest or not is_fuel):
                continue
            del found[at]
            if is_fuel:
                note(f"{self._table.source}: {quoted(heading)} is not electricity, and is left out")
        return found

    def _without_repeats(self, found: Meanings) -> Meanings:
        """Under one heading, a portal may give the same energy by the hour and more finely."""
        for at in [at for at, it in found.items() if not it.mapped]:
            heading = self._heading[at]
            if not REPEAT.search(heading):
                continue
            keys = self._table.keys
            twin = keys.index(column_key(REPEAT.sub("", heading)))
            if twin in found and found[twin].role != found[at].role:
                continue  # A+ and A- differ only in their signs.
            if not agree(*(sum(rough_values(self._table, it)) for it in (at, twin))):
                cause = f"{quoted(heading)} repeats a heading; {headings.how_to_map(heading)}"
                raise self._ask(cause, found, [(heading, IGNORE)])
            del found[at]
        return found

    def _without_what_is_behind(self, found: Meanings) -> Meanings | None:
        """Where one home's own import and export are given, its other columns cannot matter."""
        roles = defaultdict(set)
        for it in found.values():
            roles[it.participant].add(it.role)
        if not any(needed <= roles[""] for needed in ROLE_SETS[:2]):
            return None
        return {
            at: it
            for at, it in found.items()
            if it.mapped
            or it.role in ("import", "export", "net")
            or (it.role == "generation" and not it.participant)
            or (it.participant and ROLE_SETS[2] <= roles[it.participant])
        }

    def _named(self, found: Meanings, has_owner: bool) -> Meanings:
        """Settle whether a word such as "Night" or "T1" belongs to a name, or marks a register."""
        names = {it.participant for it in found.values()}
        named_roles = {it.role for it in found.values() if it.participant}
        counts = Counter((it.participant, it.role) for it in found.values())
        divided = {name for (name, _), count in counts.items() if count > 1}
        settled = {}
        for at, it in found.items():
            heading = self._heading[at]
            if it.mapped or not headings.has_role(heading):
                pass
            elif len(names) == 1 and (has_owner or not self._could_be_name(at, it.participant)):
                it = replace(it, participant="", part=f"{it.part} {it.participant}".strip())
            elif (it.participant and it.participant not in divided and it.split) or (
                not it.participant and it.role in named_roles and headings.is_named_first(heading)
            ):
                it = replace(it, participant=headings.name_in(heading), part="", split="")
            settled[at] = it
        return settled

    def _could_be_name(self, at: int, name: str) -> bool:
        is_number = name.strip("#()").isdigit() and not headings.is_named_first(self._heading[at])
        return headings.has_english_role(self._heading[at]) and not is_number

    def _require_clear_owners(self, found: Meanings, has_owner: bool) -> None:
        named = {at: it for at, it in found.items() if it.participant and not it.mapped}
        if not named:
            return
        first = self._heading[min(named)]
        if has_owner or not all(it.participant for it in found.values()):
            wholes = {it.role: at for at, it in found.items() if at not in named}
            guesses = [
                (self._heading[at], IGNORE if fits_within(self._table, at, whole) else it.role)
                for at, it in named.items()
                for whole in [wholes.get(it.role)]
            ]
            cause = f"it is unclear whether {quoted(first)} counts as {named[min(named)].role}"
            raise self._ask(f"{cause}; {headings.how_to_map(first)}", found, guesses)
        names = list(dict.fromkeys(it.participant for it in named.values()))
        if len(names) == 1:
            return
        shown = ", ".join(map(quoted, names[:5])) + " and more" * (len(names) > 5)
        one_home = looks_like_one_home(self._table, named, names)
        homes = all("participant" in kinds_in(name) for name in names)
        # In another language, a word that is not listed is less likely to be a name.
        is_english = all(headings.has_english_role(self._heading[at]) for at in named)
        if one_home or not (homes or is_english):
            role = named[min(named)].role
            cause = (
                f"{shown} could be participants, or parts of one home; for each column "
                f"pass {headings.column_choice(first, role)} to add it to one home, or "
                f"{headings.column_choice(first, f'{names[0]}:{role}')} for a participant"
            )
            guesses = [
                (self._heading[at], it.role if one_home else f"{it.participant}:{it.role}")
                for at, it in named.items()
            ]
            raise self._ask(cause, found, guesses)
        example = headings.column_choice(first, named[min(named)].role)
        advice = f"; if they are one home, give each column its role, as in {example}"
        note(
            f"{self._table.source}: the headings name {len(names):,} participants: {shown}"
            + advice * (not homes)
        )

    def _without_twins(self, found: Meanings) -> Meanings:
        """Of two columns for one thing, energy per interval is used before a total or a power."""
        alike = defaultdict(list)
        for at, it in found.items():
            alike[it.participant, it.role, it.part].append(at)

        def rank(at: int) -> tuple[bool, bool, bool]:
            it = found[at]
            return is_empty(self._table, at), it.running, bool(it.unit and not it.unit.is_energy)

        kept = {}
        for columns in alike.values():
            best = min(map(rank, columns)) if len(columns) > 1 else None
            equal = [at for at in columns if best is None or rank(at) == best]
            if len(equal) > 1:
                heading, role = self._heading[equal[1]], found[equal[1]].role
                cause = f"it is unclear whether {quoted(heading)} counts as {role}"
                equal.sort(key=lambda at: -count_read(self._table, at))
                guesses = [(self._heading[at], IGNORE) for at in equal[1:]]
                raise self._ask(f"{cause}; {headings.how_to_map(heading)}", found, guesses)
            kept[equal[0]] = found[equal[0]]
        return dict(sorted(kept.items()))

    def _require_nothing_missed(self, found: Meanings, titled: Role | None) -> None:
        """A column of energy that is left out could be the meter's other side, or a battery."""
        roles = {it.role for it in found.values()}
        if any(needed <= roles for needed in ROLE_SETS[:2]):
            return
        unsure = [self._heading[at] for at, it in found.items() if not it.mapped]
        if unsure and roles == {"load"} and titled in ("export", "generation"):
            cause = f"the title says {titled}, and {quoted(unsure[0])} says load"
            guesses = [(heading, str(titled)) for heading in unsure]
            raise self._ask(f"{cause}; {headings.how_to_map(unsure[0])}", found, guesses)
        unknown = self._unknown(found, {})
        if ROLE_SETS[2] <= roles:
            # An appliance is part of the load.
            unknown = [at for at in unknown if "circuit" not in kinds_in(self._heading[at])]
            unknown = [at for at in unknown if not is_worked_out(self._table, at, found)]
        if roles == {"generation"}:
            derived = (at for at in self._open(found) if "derived" in kinds_in(self._heading[at]))
            unknown += [at for at in derived if self._has_energy(at)]
        if found and not unknown:
            return
        if not unknown:
            raise self._ask("no column holds readings of electricity", found, [])
        first = self._heading[unknown[0]]
        cause = f"it is unclear whether {quoted(first)} counts; {headings.how_to_map(first)}"
        guesses = self._guesses(unknown, roles)
        if not found:
            cause = (
                f"no column says what it measures; {headings.how_to_map(first)}, "
                f"or {headings.column_choice('*', 'ROLE')} if each column is a participant"
            )
            guesses = guesses if len(unknown) < 3 else [(headings.EVERY_OTHER, "load")]
        raise self._ask(cause, found, guesses)

    def _guesses(self, unknown: list[int], roles: set[Role]) -> list[tuple[str, str]]:
        wanted = [role for needed in ROLE_SETS[::2] if needed & roles for role in needed - roles]
        wanted = wanted if roles else ["import", "export"]
        guesses: list[tuple[str, str]] = []
        energies = [it for at in unknown if (it := headings.unit_in(self._heading[at]))]
        for at in unknown:
            heading = self._heading[at]
            unit = headings.unit_in(heading)
            stem = sorted(kinds_in(re.sub(r"\d", " ", heading)).intersection(headings.ROLES))
            if stem:
                role = stem[0]
            elif unit and not unit.is_energy and any(it.is_energy for it in energies):
                role = IGNORE
            elif any(cell.startswith("-") and holds_numbers([cell]) for cell in self._cells(at)):
                role = "net"
            elif guesses and kinds_in(heading) & {"tariff", "phase"}:
                role = guesses[-1][1]
            else:
                role = wanted.pop(0) if wanted else IGNORE
            guesses.append((heading, role))
        return guesses

    def _open(self, found: Meanings) -> list[int]:
        keys = self._table.keys
        return [at for at in self._candidates if at not in found and keys[at] not in self._mapped]

    def _unknown(self, found: Meanings, doubts: Mapping[int, Ambiguous]) -> list[int]:
        """The columns that look like energy, and are not known to be anything else."""
        numeric = [
            at
            for at in self._open(found)
            if at not in doubts
            and not kinds_in(self._heading[at]) & {*_ASIDE, "other"}
            and not (found and headings.has_role(self._heading[at]))
            and (self._has_energy(at) if found else self._has_numbers(at))
        ]
        headed = [
            at
            for at in numeric
            if headings.unit_in(self._heading[at]) or says_only(self._heading[at], {"value"})
        ]
        if headed or any(it.unit for it in found.values()):
            return headed
        fractional = [at for at in numeric if re.search("[.,]", "".join(self._cells(at)))]
        return fractional if found else fractional or numeric

    def _cells(self, at: int) -> list[str]:
        return self._table.cells(at)

    def _has_numbers(self, at: int) -> bool:
        return holds_numbers(self._cells(at)) or is_empty(self._table, at)

    def _has_energy(self, at: int) -> bool:
        return holds_numbers(self._cells(at)) and not all(map(is_zero, self._cells(at)))

    def _guessed_roles(self, doubts: Mapping[int, Ambiguous]) -> list[tuple[str, str]]:
        return [
            (self._heading[at], it.guesses[0].value.rpartition("=")[2]) for at, it in doubts.items()
        ]

    def _ask(self, cause: str, found: Meanings, guesses: list[tuple[str, str]]) -> Ambiguous:
        shown = [
            f"{quoted(self._heading[at])} ({found[at].role if at in found else 'not used'})"
            for at in self._candidates[:_MOST_SHOWN]
        ]
        more = " and more" * (len(self._candidates) > _MOST_SHOWN)
        listing = f"\n  Beside the times it has {', '.join(shown)}{more}." if shown else ""
        message = f"{self._table.header_error(cause)}{listing}"
        return Ambiguous(message, headings.column_guesses(guesses))
