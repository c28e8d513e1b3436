import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.parallel.pickling import dumps

MIXED = pd.DataFrame(
    {
        "text": ["007", None, ""],
        "float": [0.1 + 0.2, np.nan, np.inf],
        "whole": pd.array([1, None, 2**60 + 1], "Int64"),
        "flag": [True, False, True],
        "anything": [1, "a", None],
        "tier": pd.Categorical(["low", None, "high"], ["low", "middle", "high"], ordered=True),
        "kind": pd.Categorical(["a", "b", "a"]),
    }
)


def names_pandas(pickled):
    return any(isinstance(text, str) and text.startswith("pandas") for _, text, _ in pickletools.genops(pickled))


@pytest.mark.parametrize("table", [MIXED, MIXED.iloc[[2, 0, 1]], MIXED.set_index("text"), MIXED.iloc[:0, :-1]])
def test_a_table_comes_back_the_same_without_naming_pandas(table):
    assert names_pandas(pickle.dumps(table)) and not names_pandas(dumps(table))
    pd.testing.assert_frame_equal(pickle.loads(dumps(table)), table, check_exact=True)


def test_a_table_keeps_its_attributes():
    table = MIXED.rename_axis(columns="field")
    table.attrs["unit"] = "hours"
    back = pickle.loads(dumps(table))
    assert (back.attrs, back.columns.name) == ({"unit": "hours"}, "field")


def test_every_table_of_a_result_comes_back_the_same():
    result = ss.simulate(ss.Workload(600, 4, slos=True), "1:1:0", "fifo")
    assert not names_pandas(dumps(result))
    for name, value in vars(pickle.loads(dumps(result))).items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(value, getattr(result, name), check_exact=True)
