"""Pickles that another version of pandas can read.

A pickled DataFrame names pandas' private classes, which change between versions. Here it goes as arrays and lists,
wherever it lies in a task or an answer.
"""

import io
import sys
from typing import Any

import cloudpickle
import numpy as np

_Column = tuple[Any, str | tuple[list[Any], bool]]


def dumps(value: object) -> bytes:
    stream = io.BytesIO()
    PlainTablePickler(stream).dump(value)
    return stream.getvalue()


class PlainTablePickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        pandas = sys.modules.get("pandas")  # a task without tables need not wait for its import
        if pandas is not None and type(obj) is pandas.DataFrame and _survives_as_arrays(obj):
            index = None if obj.index.equals(pandas.RangeIndex(len(obj))) else _plain(obj.index)
            return _table, (obj.columns.tolist(), [_plain(column) for _, column in obj.items()], index, obj.index.name)
        return super().reducer_override(obj)


def _survives_as_arrays(table: Any) -> bool:
    """A user's policy may hold a table with more to it than values, such as `attrs`."""
    flat = table.index.nlevels == table.columns.nlevels == 1
    return flat and not table.attrs and table.columns.name is None


def _plain(column: Any) -> _Column:
    """Its values, and the name of its type, or its categories and whether they are in order."""
    if column.dtype.name == "category":
        return column.to_numpy(object), (column.dtype.categories.tolist(), column.dtype.ordered)
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy(), str(column.dtype)
    return column.to_numpy(object, na_value=None), str(column.dtype)


def _table(names: list[Any], columns: list[_Column], index: _Column | None, index_name: Any) -> Any:
    import pandas as pd

    def series(values: Any, kind: str | tuple[list[Any], bool]) -> Any:
        return pd.Series(values, dtype=kind if isinstance(kind, str) else pd.CategoricalDtype(*kind))

    table = pd.DataFrame({place: series(*column) for place, column in enumerate(columns)})
    table.columns = pd.Index(names)
    if index is not None:
        labels = series(*index)
        table.index = pd.Index(labels, dtype=labels.dtype)
    return table.rename_axis(index_name)
