"""A table's columns of numbers, read by the file's own decimal mark."""

from collections.abc import Callable, Container, Sequence
from decimal import Decimal
from functools import cache, cached_property
from itertools import compress, islice

import numpy as np

from clearing.errors import InputError
from clearing.units import Ints, parse_fixed
from peerwatt.files.numbers import (
    could_be_clock,
    evident_units,
    judge_mark,
    mark_roles,
    plain_number,
)
from peerwatt.files.rows import Column, Rows
from peerwatt.files.text import quoted

_LARGEST_DECIMAL = Decimal("1e18")


class Amounts(Rows):
    def fixed(
        self, column: Column, places: int, maximum: int, empty: int | None = None, word: str = ""
    ) -> Ints:
        """Exact amounts from 0 to `maximum`, as counts of `places`-digit fractions.

        `word`, in any letter case, means the same as an empty cell.
        """
        distinct, units, others, sample = self._evident(column, places, maximum)
        number = self.number_reader(column, sample)

        def parse(cell: str) -> int:
            if word and cell.upper() == word:
                return empty or 0
            if word and cell[0].isalpha():
                raise InputError(f"{quoted(cell)} is neither a finite number nor {word}")
            return parse_fixed(number(cell), places, maximum)

        units[others] = self._each(column, distinct, others, parse, empty or 0, empty is not None)
        return units[distinct[1]]

    def rounded(
        self,
        column: Column,
        places: int,
        maximum: int,
        convert: Callable[[str], int],
        blanks: Container[str],
        empty: int,
    ) -> Ints:
        """Like `fixed`, but `convert` takes each plain decimal that is signed, long or large."""
        distinct, units, others, sample = self._evident(column, places, maximum)
        is_decimal = self._mark_judge(column, sample)
        # Meters repeat the same numbers from one column to the next.
        seen = self._rounded.setdefault((is_decimal("."), is_decimal(",")), {})

        def parse(cell: str) -> int:
            if cell not in seen:
                is_blank = cell.lower() in blanks
                seen[cell] = empty if is_blank else convert(plain_number(cell, is_decimal))
            return seen[cell]

        units[others] = self._each(column, distinct, others, parse, empty, optional=True)
        return units[distinct[1]]

    def decimals(
        self, column: Column, empty: Decimal | None = None, signed: bool = False
    ) -> list[Decimal]:
        """Finite numbers of any precision, for cost studies and power flow."""
        number = self.number_reader(column)

        def parse(cell: str) -> Decimal:
            value = Decimal(number(cell))
            if value < 0 and not signed:
                raise InputError(f"{cell} is negative")
            if abs(value) > _LARGEST_DECIMAL:
                raise InputError(f"{cell} is too large")
            return value

        return self.values(column, parse, empty or Decimal(0), empty is not None)

    def number_reader(self, column: Column, sample: Sequence[str] = ()) -> Callable[[str], str]:
        """Turns this column's cells into plain decimals, going by the file's decimal mark.

        A `sample` that has every form of number in the column saves looking through all of it.
        """
        is_decimal = self._mark_judge(column, sample)
        return lambda cell: plain_number(cell, is_decimal)

    def _evident(
        self, column: Column, places: int, maximum: int
    ) -> tuple[tuple[Ints, Ints], Ints, Ints, list[str]]:
        """The distinct cells, their amounts, which are still to parse, and a sample of forms."""
        distinct = self._distinct(self._codes(column))
        texts = self._texts(distinct[0])
        units, evident = evident_units(texts, places, maximum)
        # Evident cells all show the same decimal mark, so one of them speaks for the rest.
        pointed = islice((text for text in compress(texts, evident) if "." in text), 1)
        return distinct, units, np.flatnonzero(~evident), [*pointed, *compress(texts, ~evident)]

    def _mark_judge(self, column: Column, sample: Sequence[str]) -> Callable[[str], bool | None]:
        @cache
        def is_decimal(mark: str) -> bool | None:
            if self._options.decimal:
                return mark == {"point": ".", "comma": ","}[self._options.decimal]
            roles = mark_roles(sample or self.cells(column)) or self._mark_roles
            return judge_mark(mark, roles, self._sheet.delimiter)

        return is_decimal

    @cached_property
    def _mark_roles(self) -> set[tuple[str, bool]]:
        untimed = (text for text in self._sheet.texts if ":" not in text)
        return mark_roles(text for text in untimed if not could_be_clock(text))

    @cached_property
    def _rounded(self) -> dict[tuple[bool | None, ...], dict[str, int]]:
        return {}
