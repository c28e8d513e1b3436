"""A table's cells, stored so that ten million rows fit in memory: a cell that repeats is kept once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

_TEXT = np.dtypes.StringDType()
# Merging the batches' cells costs a Python string for each, which pays only if they repeat.
_LEAST_REPEATS_TO_MERGE = 2


@dataclass(frozen=True)
class Column:
    cells: np.ndarray  # text, mostly distinct
    codes: np.ndarray  # for each row, the place of its cell

    @classmethod
    def of(cls, cells: Sequence[str] | np.ndarray) -> "Column":
        codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
        return cls(distinct.astype(_TEXT), codes.astype(np.int32))

    @classmethod
    def joined(cls, batches: Sequence["Column"]) -> "Column":
        if len(batches) == 1:
            return batches[0]
        offsets = np.cumsum([0, *(len(batch.cells) for batch in batches[:-1])]).tolist()
        cells = np.concatenate([batch.cells for batch in batches])
        codes = np.concatenate([batch.codes + offset for batch, offset in zip(batches, offsets, strict=True)])
        if len(cells) * _LEAST_REPEATS_TO_MERGE > len(codes):
            return cls(cells, codes)
        merged = cls.of(cells)
        return cls(merged.cells, merged.codes[codes])

    def __getitem__(self, row: int) -> str:
        return str(self.cells[self.codes[row]])

    def take(self, keep: np.ndarray | slice) -> "Column":
        return Column(self.cells, self.codes[keep])

    def in_use(self) -> "Column":
        """Without the cells of rows that were taken out."""
        used = np.zeros(len(self.cells), dtype=bool)
        used[self.codes] = True
        return self if used.all() else Column(self.cells[used], (np.cumsum(used, dtype=np.int32) - 1)[self.codes])


def to_columns(batches: Iterable[list[str]], width: int) -> tuple[Column, ...]:
    """Each batch holds the cells of some rows, one row after another."""
    parts: list[list[Column]] = [[] for _ in range(width)]
    for batch in batches:
        for at, part in enumerate(parts):
            part.append(Column.of(batch[at::width]))
    return tuple(Column.joined(parts.pop(0)) for _ in range(width))
