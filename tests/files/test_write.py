import csv
import io

import numpy as np
import pandas as pd
import pytest

from soroush_sched.errors import InputError
from soroush_sched.files.table import read_table
from soroush_sched.files.write import csv_text, read_own_csv, write_csv

NAMES = [
    "007",
    "NA",
    "",
    "=1+1",
    "'=x",
    "''@x",
    "'tis",
    "+a",
    "-1",
    "\tx",
    "\rx",
    " a ",
    'a,"b"',
    "a\nb",
    "#1",
    "a;=b",
]


def test_no_cell_or_header_starts_a_formula():
    rows = csv.reader(io.StringIO(csv_text(pd.DataFrame({"=name": NAMES})), newline=""))
    assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@\t\r"))]


def test_names_read_back_unchanged_through_both_readers(tmp_path):
    path = tmp_path / "names.csv"
    write_csv(pd.DataFrame({"@name": NAMES, "number": -1.5}), path)
    frame = read_own_csv(path, ["@name"])
    assert frame["@name"].tolist() == NAMES
    assert (frame["number"] == -1.5).all()
    assert read_table(path, {"name": (), "number": ()}).text("name").tolist() == NAMES


def test_numbers_read_back_exactly(tmp_path):
    rng = np.random.default_rng(0)
    floats = np.append(rng.normal(size=500) * 10.0 ** rng.integers(-300, 300, 500), [np.nan, np.inf])
    frame = pd.DataFrame({"float": floats, "int": np.arange(502), "flag": floats > 0})
    write_csv(frame, tmp_path / "numbers.csv")
    pd.testing.assert_frame_equal(read_own_csv(tmp_path / "numbers.csv"), frame, check_exact=True)


def test_an_emptied_file_is_an_input_error(tmp_path):
    (tmp_path / "empty.csv").touch()
    with pytest.raises(InputError, match="not a table"):
        read_own_csv(tmp_path / "empty.csv")
