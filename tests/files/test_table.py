import math

import pytest

from soroush_sched.errors import InputError, InputWarning
from soroush_sched.files import sheet
from soroush_sched.files.sheet import Sheet, Spelling
from soroush_sched.files.table import read_table

COLUMNS = {"job_id": ("name",), "value": ()}


def table(text, **spelling):
    return read_table(Sheet("f.csv", text, Spelling(**spelling)), COLUMNS, required=["value"])


def column(*cells, delimiter="\t", **spelling):
    return table("\n".join(f"job_id{delimiter}{cell}" for cell in ("value", *cells)), **spelling)


@pytest.mark.parametrize(
    "text",
    [
        "job_id,value\na,1.5\nb,2000\n",
        "job_id,value\r\na,1.5\r\nb,2000",
        "job_id,value\ra,1.5\rb,2000\r",
        "Job ID ; VALUE\na ; 1,5\nb ; 2.000\n",
        "sep=;\nname;value;;\na;1,5;;\n;;;\nb;2 000;;\n",
        'Jobs, by value\n\n"value", "job_id"\n1.5, a\n\n"2,000", b\n# the end\n',
        "job_id\tvalue\na\t1.5\njob_id\tvalue\nb\t2e3\n",
        "job_id☃value\na☃1.5☃\nb☃2000☃\n",
        "job_id^|^value\na^|^1.5\nb^|^2000\n",
    ],
)
def test_layouts_give_the_same_table(text):
    read = table(text)
    assert read.text("job_id").tolist() == ["a", "b"]
    assert read.numbers("value").tolist() == [1.5, 2000]


def test_an_error_counts_lines_past_titles_blanks_and_line_breaks_in_cells():
    with pytest.raises(InputError, match=r"f\.csv, line 6: value 'lots' is not a number"):
        table('Title\njob_id,value\n"a\nb",1\n\nc,lots\n').numbers("value")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n", "empty"),
        ("1,2\n", "no header"),
        ("job_id,size\na,1\n", "no 'value' column"),
        ("value,Value\n1,2\n", "two columns"),
        ("job_id,value\na,1,2\n", "line 2: the row has 3 cells"),
        ('job_id,value\n"a,1\nb,2\n', "line 2: cannot split"),
        ("job_id,value\na,1\nb,2\nTotal,3\n", "line 4: the row holds the totals"),
        ("value" + ",x" * 1000, "limit of 1,000 columns"),
    ],
    ids=range(8),
)
def test_a_bad_layout_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        table(text)


def test_too_many_lines_are_refused(monkeypatch):
    monkeypatch.setattr(sheet, "MAX_LINES", 3)
    with pytest.raises(InputError, match="limit of 3 lines"):
        table("value\n" + "1\n" * 3)


def test_a_stray_quote_in_a_log_stays_on_its_line():
    assert table('job_id|value\n"a|1\nb"|2\n').text("job_id").tolist() == ['"a', 'b"']


def test_a_misspelt_column_gets_a_suggestion():
    with pytest.warns(InputWarning, match="did you mean 'job_id'"):
        table("jbo_id,value\na,1\n").warn_of_other_columns(COLUMNS)


def test_an_ambiguous_number_is_settled_by_its_neighbours_or_an_option():
    with pytest.raises(InputError, match=r"line 2.*ambiguous"):
        column("1,234").numbers("value")
    assert column("1,234", "0,5").numbers("value")[0] == 1.234
    assert column("1,234", "0.5").numbers("value")[0] == 1234
    assert column("1,234", decimal=".").numbers("value")[0] == 1234
    assert column("1,234", delimiter=";").numbers("value")[0] == 1.234
    with pytest.raises(InputError, match="one mark"):
        column("0.5", "0,5").numbers("value")


def test_blanks_are_nan_and_lengths_of_time_are_seconds():
    seconds = column("n/a", "90", "01:02:03", "2-00:00:01", "1 day, 0:00:00.5").seconds("value")
    assert math.isnan(seconds[0])
    assert seconds[1:].tolist() == [90, 3723, 172801, 86400.5]
    with pytest.raises(InputError, match="not a clear length"):
        column("01:30").seconds("value")


@pytest.mark.parametrize(
    "date",
    [
        "2024-01-31 13:45:00",
        "2024-01-31T13:45:00Z",
        "2024-01-31T14:45:00+01:00",
        "2024/01/31 13:45",
        "31.01.2024 13:45",
        "31/01/24 13:45:00",
        "1/31/2024 1:45 PM",
        "31 Jan 2024 13:45",
        "January 31, 2024 1:45 pm",
        "Wed Jan 31 13:45:00 2024",
    ],
)
def test_date_spellings_agree(date):
    assert column(date).times("value").tolist() == [1706708700]


def test_an_ambiguous_date_is_settled_by_its_neighbours_or_an_option():
    with pytest.raises(InputError, match=r"line 2.*--date-order"):
        column("02/01/1970").times("value")
    assert column("02/01/1970", "13/01/1970").times("value")[0] == 86400
    assert column("02/01/1970", date_order="mdy").times("value")[0] == 31 * 86400


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("2024-01-31", "2024-02-30", "not a date"),
        ("2024-01-31", "12", "not a date"),
        ("13/01/2024", "01/13/2024", "not a date"),
        ("2024-01-31T10:00:00+02:00", "2024-01-31T10:00:00", "no time zone"),
    ],
)
def test_a_date_that_does_not_fit_the_others_is_refused(first, second, message):
    with pytest.raises(InputError, match=f"line 3.*{message}"):
        column(first, second).times("value")
