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

import numpy as np

from clearing.units import Bools
from peerwatt.files.meters import headings
from peerwatt.files.meters.series import ROLE_SETS, UNITS, Meaning, MeterOptions, Role
from peerwatt.files.meters.values import holds_numbers, is_empty, is_zero, rough_values
from peerwatt.files.meters.words import kinds_in, says_only, terms
from peerwatt.files.table import FileTable
from peerwatt.files.text import quoted
from peerwatt.notes import note

Meanings = dict[int, Meaning]

_ASIDE = {"fuel", "derived", "share"}
_PHASE_NAMES = ("abc", "rs", "rst", "uv", "ryb", "12", "123")
_PHASE_CODES = ({"pa", "pb", "pc"}, {"la", "lb", "lc"}, {"an", "bn", "cn"})
_MOST_TARIFFS = 6
_MOST_CODES = 4
_SAMPLE_ROWS = 500


class Columns:
    """`candidates` are the columns that hold no time, participant, channel or unit."""

    def __init__(self, table: FileTable, candidates: list[int], options: MeterOptions) -> None:
        self._table, self._candidates = table, candidates
        self._heading, self._mapped, self._listed = table.headings, options.columns, options.listed
        self._summed: set[int] = set()

    def meanings(self, has_owner: bool, titled: Role | None) -> Meanings:
        """Of each column that may hold energy. `titled` is the role that the titles give."""
        each = {at: it for at in self._candidates if (it := self._meaning(at))}
        doubts = {at: it for at, it in each.items() if not it.role}
        found = self._without_asides({at: it for at, it in each.items() if it.role})
        if titled and not found:
            found = self._titled(titled, doubts)
        found = self._with_clear_owners(self._named(found, has_owner), has_owner)
        if titled in ("export", "generation") and {it.role for it in found.values()} == {"load"}:
            doubt = f"the title says {titled}, and a heading says load"
            found = {at: it if it.mapped else _in_doubt(it, doubt) for at, it in found.items()}
        found |= self._unknown(found, doubts) | doubts
        if not found:
            raise self._table.header_error("no column holds readings of electricity")
        return dict(sorted(found.items()))

    def beside_values(self) -> Meanings:
        """Where rows say what the values are, any other column that has a unit of energy."""
        found = self._unknown({-1: Meaning(None, unit=UNITS["kwh"])}, {})
        return {at: it for at, it in found.items() if it.unit and it.unit.is_energy}

    def _meaning(self, at: int) -> Meaning | None:
        it = headings.meaning(self._heading[at], self._mapped)
        if it is None and headings.EVERY_OTHER in self._mapped and self._has_numbers(at):
            return headings.fallback_meaning(self._heading[at], self._mapped)
        return it

    def _titled(self, role: Role, doubts: Meanings) -> Meanings:
        """A title speaks of the only column of values, or of a column for each tariff."""
        values = self._unknown({}, doubts)
        tariffs = {
            at: replace(it, role=role, part=terms(self._heading[at])[0].word, split="tariff")
            for at, it in values.items()
            if says_only(self._heading[at], {"tariff"})
        }
        return tariffs or {
            at: replace(it, role=role) for at, it in values.items() if len(values) == 1
        }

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

    def _without_what_is_behind(self, found: Meanings) -> Meanings:
        """Where one home's own import and export are given, its other columns cannot matter."""
        roles = defaultdict(set)
        for it in found.values():
            roles[it.participant].add(it.role)
        if not any(needed <= roles[""] for needed in ROLE_SETS[:2]):
            return found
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
            if it.mapped or not headings.has_role(heading) or it.participant in self._listed:
                pass
            elif len(names) == 1 and (has_owner or not self._could_be_name(at, it.participant)):
                it = replace(it, participant="", part=f"{it.part} {it.participant}".strip())
            elif (it.participant and it.participant not in divided and it.split) or (
                not it.participant and it.role in named_roles and headings.is_named_first(heading)
            ):
                it = replace(it, participant=headings.name_in(heading), part="", split="")
            settled[at] = it
        return self._without_what_is_behind(settled)

    def _could_be_name(self, at: int, name: str) -> bool:
        is_number = name.strip("#()").isdigit() and not headings.is_named_first(self._heading[at])
        return headings.has_english_role(self._heading[at]) and not is_number

    def _with_clear_owners(self, found: Meanings, has_owner: bool) -> Meanings:
        found = self._without_totals(found)
        named = {at: it for at, it in found.items() if it.participant and not it.mapped}
        if not named:
            return found
        first, role = self._heading[min(named)], str(named[min(named)].role)
        if has_owner or not all(it.participant for it in found.values()):
            doubt = f"it is unclear whether {quoted(first)} counts as {role}"
            return found | {at: _in_doubt(it, doubt) for at, it in named.items()}
        names = list(dict.fromkeys(it.participant for it in named.values()))
        if len(names) == 1 or self._listed.intersection(names):
            return found
        shown = ", ".join(map(quoted, names[:5])) + " and more" * (len(names) > 5)
        one_home = _looks_like_one_home(self._table, named, names)
        homes = all("participant" in kinds_in(name) for name in names)
        # In another language, a word that is not listed is less likely to be a name.
        is_english = all(headings.has_english_role(self._heading[at]) for at in named)
        if one_home or not (homes or is_english):
            doubt = (
                f"{shown} could be participants, or parts of one home. Columns with one role add "
                f"up to one home, and {headings.column_choice(first, f'{names[0]}:{role}')} "
                "names a participant"
            )
            return found | {at: _in_doubt(it, doubt) for at, it in named.items()}
        example = headings.column_choice(first, role)
        advice = f"; if they are one home, give each column its role, as in {example}"
        note(
            f"{self._table.source}: the headings name {len(names):,} participants: {shown}"
            + advice * (not homes)
        )
        return found

    def _without_totals(self, found: Meanings) -> Meanings:
        """A column that is the sum of the named ones is no further participant."""
        for role in {it.role for it in found.values()}:
            own = {at: it for at, it in found.items() if it.role == role}
            if len(own) < 3 or not any(it.participant for it in own.values()):
                continue
            values = {at: rough_values(self._table, at, _SAMPLE_ROWS) for at in own}
            whole = max(own, key=lambda at: values[at].sum())
            parts = {at: it for at, it in own.items() if at != whole}
            heading, rest = self._heading[whole], np.sum([values[at] for at in parts], axis=0)
            # A few round numbers may add up by chance.
            is_sure = "sum" in kinds_in(heading) or len(set(rest.round(6))) > 12
            adds_up = np.allclose(values[whole], rest, 0.002, 0.0006 * len(own))
            if is_sure and adds_up and rest.any() and self._table.keys[whole] not in self._mapped:
                names = [it.participant for it in parts.values()]
                is_one = not own[whole].participant and not any(it.mapped for it in parts.values())
                is_one &= _looks_like_one_home(self._table, parts, names)
                note(f"{self._table.source}: {quoted(heading)} is the sum of the other columns")
                self._summed |= set(parts) if is_one else {whole}
        return {at: it for at, it in found.items() if at not in self._summed}

    def _unknown(self, found: Meanings, doubts: Meanings) -> Meanings:
        """The other columns that look like energy, and are not known to be anything else."""
        numeric = [
            at
            for at in self._candidates
            if not (at in found or at in doubts or at in self._summed)
            and self._table.keys[at] not in self._mapped
            and not kinds_in(self._heading[at]) & {"fuel", "derived", "other"}
            and (self._has_energy(at) if found else self._has_numbers(at))
        ]
        headed = [
            at
            for at in numeric
            if headings.unit_in(heading := self._heading[at])
            or says_only(heading, {"value", "tariff"}, "sum")
            or "share" in kinds_in(heading)
        ]
        bare = [
            at for at in numeric if at not in headed and not headings.has_role(self._heading[at])
        ]
        if headed or any(it.unit for it in found.values()):
            headed += filter(self._comes_and_goes, bare)
        elif found:
            is_whole = not any(map(self._has_decimals, found))
            headed = [at for at in bare if self._may_be_bare_energy(at, is_whole)]
        else:
            varied = [at for at in bare if self._has_decimals(at) or len(self._cells(at)) > 1]
            headed = varied or numeric
        names = {it.participant for it in found.values()}
        unknown = {}
        for at in headed:
            heading = self._heading[at]
            name = headings.name_in(heading, "share", "circuit")
            unit, running = headings.unit_in(heading), "running" in kinds_in(heading)
            unknown[at] = Meaning(None, name * (name in names), unit=unit, running=running)
        return unknown

    def _may_be_bare_energy(self, at: int, beside_whole_numbers: bool) -> bool:
        # A few whole numbers are codes, and those that rise evenly count the rows.
        is_varied = beside_whole_numbers and len(self._cells(at)) > _MOST_CODES
        is_varied = is_varied and len(set(np.diff(rough_values(self._table, at)))) > 2
        return is_varied or self._has_decimals(at) or self._comes_and_goes(at)

    def _has_decimals(self, at: int) -> bool:
        return bool(re.search("[.,]", "".join(self._cells(at))))

    def _comes_and_goes(self, at: int) -> bool:
        """As an export does, and a price or a temperature does not."""
        values = rough_values(self._table, at)
        return (
            len(self._cells(at)) > _MOST_CODES and values.min() == 0 and (values == 0).mean() > 0.25
        )

    def _cells(self, at: int) -> list[str]:
        return self._table.cells(at)

    def _has_numbers(self, at: int) -> bool:
        return holds_numbers(self._cells(at)) or is_empty(self._table, at)

    def _has_energy(self, at: int) -> bool:
        return holds_numbers(self._cells(at)) and not all(map(is_zero, self._cells(at)))


def _in_doubt(it: Meaning, doubt: str) -> Meaning:
    answers = (*headings.ANSWERS, *[f"{it.participant}:{it.role}"] * bool(it.participant))
    return replace(it, role=None, participant="", doubt=doubt, answers=answers)


def _looks_like_one_home(table: FileTable, named: Mapping[int, Meaning], names: list[str]) -> bool:
    """Whether the `names` in these columns' headings could be circuits, phases or tariffs."""
    if any("participant" in kinds_in(it) for it in names):
        return False
    circuits = sum("circuit" in kinds_in(re.sub(r"\d", " ", name)) for name in names)
    if 2 * circuits > len(names):
        return True
    if len(names) > _MOST_TARIFFS:
        return False
    # A DataFrame's pivot puts names last as well.
    is_file = table.rows[0] > 0
    last = is_file and not any(headings.is_named_first(table.headings[at]) for at in named)
    bare = {"".join(it.word for it in terms(name)) for name in names}
    if bare in _PHASE_CODES or (last and bare in map(set, _PHASE_NAMES)):
        return True
    by_role = defaultdict(list)
    for at, it in named.items():
        by_role[it.role].append(at)
    # A meter's phases each have the same registers, and no load or solar of their own.
    alike = all(len(it) == len(names) for it in by_role.values())
    registers = {"import", "export"} if len(names) == 3 else {"import"}
    if is_file and alike and bare in (set("ab"), set("abc")) and set(by_role) <= registers:
        return True
    return len(table) >= (4 if last or (is_file and len(by_role) == 1) else 12) and any(
        _take_turns(table, columns) for role, columns in by_role.items() if role != "generation"
    )


def _take_turns(table: FileTable, columns: list[int]) -> bool:
    """Tariff registers never move at the same time, and neighbours' meters do."""

    def moving(at: int) -> Bools:
        cells = np.array(table.texts(at, optional=True))
        active = ~np.array(table.values(at, is_zero, True, optional=True))
        changed: Bools = active & np.append(False, cells[1:] != cells[:-1])
        # A running total is never zero, and moves when it changes.
        return changed if active.all() and changed.sum() > 2 else active

    moves = np.array([moving(at) for at in columns])
    return bool(moves.any(axis=1).sum() > 1 and moves.sum(axis=0).max() == 1)
