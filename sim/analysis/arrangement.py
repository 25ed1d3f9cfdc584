"""Laying out a study's table, as with scenarios down and methods across."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from estimators.errors import InputError
from sim.analysis import selection, tables
from sim.analysis.readable import CONDUCT, MEASURE, Wording, without_empty_columns
from sim.analysis.tables import Cells
from sim.config.plan import LISTED
from sim.wording import unknown


class Arrangement:
    """Which keys go down a table, and which across. `measure` is one of them."""

    def __init__(self, cube: xr.Dataset, table: pd.DataFrame, rows: Sequence[str], columns: Sequence[str]) -> None:
        self._cube, self._table = cube, without_empty_columns(cube, table)
        self._keys, others = tables.own_columns(self._table)
        self._measures = [name for name in others if name not in CONDUCT]
        if not self._measures:
            raise InputError("no method has any of these measures, so there is nothing to lay out")
        self._rows, self._columns = self._resolved(rows), self._resolved(columns)
        for key in set(self._rows) & set(self._columns):
            raise InputError(f"{key} cannot be in both the rows and the columns")
        for key in self._keys:  # a key that the user did not place is added if it is needed to tell rows apart
            placed = [own for own in (*self._rows, *self._columns) if own != MEASURE]
            is_needed = len(self._table.drop_duplicates([*placed, key])) > len(
                self._table.groupby(placed or (lambda _: 0))
            )
            if is_needed:
                (self._rows if columns else self._columns).append(key)
        if MEASURE not in (*self._rows, *self._columns):
            place = len(self._columns) if len(self._measures) > 1 else 0
            self._columns.insert(place, MEASURE)

    def _resolved(self, names: Sequence[str]) -> list[str]:
        """The keys that these names refer to. `scenario` stands for all the settings that define a scenario."""
        display, found = selection.names(self._cube), []
        settings = (*selection.scenario_dims(self._cube), *selection.listed_keys(self._cube))
        for name in names:
            key = {"methods": "method", "procedure": "method", "measures": MEASURE}.get(name, display.key_of(name))
            if key in (LISTED, "scenarios"):
                found += [own for own in self._keys if own in settings]
            elif key in (*self._keys, MEASURE):
                found.append(key)
            else:
                choices = [*(display.short_keys.get(own, own) for own in self._keys), MEASURE, LISTED]
                raise unknown("key for the rows or columns:", name, dict.fromkeys(choices))
        return list(dict.fromkeys(found))

    def _pivoted(self, records: list[dict[str, Any]]) -> tuple[list[Any], list[Any], dict[Any, Any]]:
        """The row labels, the column labels, and the record of each cell. A column without a value is left out."""
        order = {key: list(dict.fromkeys(record[key] for record in records)) for key in (*self._rows, *self._columns)}
        found = {(tuple(r[key] for key in self._rows), tuple(r[key] for key in self._columns)): r for r in records}

        def sorted_labels(side: int, keys: list[str]) -> list[Any]:
            labels = {place[side] for place, record in found.items() if side == 0 or record["has value"]}
            return sorted(labels, key=lambda own: [order[key].index(x) for key, x in zip(keys, own, strict=True)])

        return sorted_labels(0, self._rows), sorted_labels(1, self._columns), found

    def cells(self, is_for_print: bool) -> tuple[Cells, list[str]]:
        """The cells, and a note that gives the keys with a single value and the number of replicates."""
        wording, flat = Wording(self._cube, is_for_print), tables.cells(self._table)
        texts = [dict(zip(flat.headers, row, strict=True)) for row in flat.rows]
        down, across, found = self._pivoted(
            [row | {MEASURE: name, "has value": row[name]} for row in texts for name in self._measures]
        )
        rows = [
            [*map(wording.value, self._rows, own), *(found.get((own, x), {}).get("has value", "") for x in across)]
            for own in down
        ]
        levels = [[wording.with_key(key, own[k]) for own in across] for k, key in enumerate(self._columns)]
        *groups, headers = levels or [["Value" if is_for_print else "value"]]
        blank, numeric = [""] * len(self._rows), dict(zip(flat.headers, flat.numeric, strict=True))
        cells = Cells(
            [*map(wording.header, self._rows), *headers],
            rows,
            [numeric.get(key, False) for key in self._rows] + [True] * len(across),
            [blank + group for group in groups],
        )
        return cells, [self._note(texts, wording)]

    def _note(self, texts: list[dict[str, str]], wording: Wording) -> str:
        fixed = [
            key for key in self._keys if key not in (*self._rows, *self._columns) and self._table[key].nunique() == 1
        ]
        settings = [f"{wording.header(key)} = {wording.value(key, texts[0][key])}" for key in fixed]
        counts = self._table.completed[self._table.completed > 0]
        replicates = " to ".join(f"{number:,}" for number in sorted({counts.min(), counts.max()}))
        return f"{', '.join([*settings, f'{replicates} replicates'])}."

    def numbers(self) -> pd.DataFrame:
        """For CSV: each value in full, beside its error."""
        records = [
            {key: row[key] for key in self._keys}
            | {MEASURE: name, "has value": pd.notna(row[name]), "": row[name], "_mcse": row.get(f"{name}_mcse")}
            for row in self._table.to_dict("records")
            for name in self._measures
        ]
        down, across, found = self._pivoted(records)
        table = pd.DataFrame(down, columns=self._rows).to_dict("list")
        for own in across:
            words = [
                x if key in ("method", MEASURE) else f"{key}={x}" for key, x in zip(self._columns, own, strict=True)
            ]
            for end in ("", "_mcse"):
                table[(" ".join(words) or "value") + end] = [found.get((row, own), {}).get(end) for row in down]
        return pd.DataFrame(table)
