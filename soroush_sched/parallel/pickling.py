"""Pickles that another version of pandas can read.

A pickled DataFrame names pandas' private classes, which change between versions. Here it goes as arrays and lists,
wherever it lies in a task or an answer.
"""

import io
import sys
from typing import Any

import cloudpickle
import numpy as np


def dumps(value: object) -> bytes:
    stream = io.BytesIO()
    PlainTablePickler(stream).dump(value)
    return stream.getvalue()


class PlainTablePickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        pandas = sys.modules.get("pandas")  # a task without tables need not wait for its import
        if pandas is not None and type(obj) is pandas.DataFrame and obj.index.nlevels == obj.columns.nlevels == 1:
            index = None if obj.index.equals(pandas.RangeIndex(len(obj))) else _plain(obj.index)
            return _table, (obj.columns.tolist(), [_plain(column) for _, column in obj.items()], index, obj.index.name)
        return super().reducer_override(obj)


def _plain(column: Any) -> tuple[Any, str]:
    """Its values, and the name of its type."""
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy(), str(column.dtype)
    return column.to_numpy(object, na_value=None), str(column.dtype)


def _table(names: list[Any], columns: list[tuple[Any, str]], index: tuple[Any, str] | None, index_name: Any) -> Any:
    import pandas as pd

    table = pd.DataFrame({place: pd.Series(values, dtype=kind) for place, (values, kind) in enumerate(columns)})
    table.columns = pd.Index(names)
    if index is not None:
        table.index = pd.Index(index[0], dtype=index[1])
    return table.rename_axis(index_name)
