import json
import shutil

import pytest

from soroush_sched.errors import InputError, InputWarning
from soroush_sched.job_types.catalog import JOB_TYPES
from soroush_sched.job_types.readers import read_throughputs
from tests.conftest import ROOT


@pytest.fixture
def read(tmp_path):
    def read(text, name="speeds"):
        (tmp_path / name).write_text(text)
        return read_throughputs(tmp_path / name)

    return read


def test_gavels_json_takes_any_gpu_names(read):
    document = {
        "H100_unconsolidated": {"('a', 2)": {"null": 5}},
        "H100": {
            "('a', 1)": {"null": 4, "('b', 1)": [3, 1]},
            "('a', 2)": {"null": 7},
            "('b', 1)": {"null": 2},
        },
        "t4": {"('a', 1)": {"null": 1}},
    }
    table = read(json.dumps(document))
    assert table.gpu_types == ("h100", "t4")
    assert table.speeds("b", 1).tolist() == [2, 0]
    assert table.speeds("a", 2, spanning=True).tolist() == [5, 2]
    assert table.pair_speeds("a", "b", 1).tolist() == [3, 0]


def test_in_a_csv_blank_is_estimated_and_zero_cannot_run(read):
    table = read("Job type;Workers;V100;H100;v100_unconsolidated\na;1;1,5;4;\na;2;3;;2\nb;1;0;9;\n")
    assert table.speeds("a", 2).tolist() == [3, 8]
    assert table.is_extrapolated("a", 2)
    assert table.speeds("a", 2, spanning=True).tolist() == [2, 8]
    assert table.speeds("b", 1).tolist() == [0, 9]


def test_a_column_of_remarks_is_not_a_gpu_type(read):
    with pytest.warns(InputWarning, match="'note'"):
        assert read("job_type,workers,t4,note\na,1,2,checked\n").gpu_types == ("t4",)


def test_elasticflow_takes_its_names_from_the_file(read):
    table = read("global_batch_size,1,2\n32,,5\n", "A100_bert.csv")
    assert table.gpu_types == ("a100",)
    assert [table.speeds("bert (batch size 32)", workers)[0] for workers in (1, 2)] == [0, 5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[1]", "expected an object"),
        ('{"t4": {"(a)": {"null": 1}}}', "not a job type and worker count"),
        ("""{"t4": {"('a', 1)": {"null": NaN}}}""", "not a speed"),
        ("""{"t4": {"('a', 1)": {"null": 1, "('a', 1)": 1}}}""", "two speeds"),
        ("job_type,workers,t4\na,1,-1\n", "line 2.*not a speed"),
        ("job_type,workers,t4\na,1.5,1\n", "line 2.*whole number"),
        ("job_type,workers,t4\na,1,1\na,1,2\n", "line 3.*repeats"),
        ("job_type,workers,t4_unconsolidated\na,1,1\n", "within one server"),
        ("job_type,workers\na,1\n", "no throughputs"),
        ("global_batch_size,1\n32,5\n", "A100_resnet50"),
    ],
)
def test_a_bad_table_is_explained(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.reference
def test_the_public_tables_load(shared):
    path = shared / "data/gavel/simulation_throughputs.json"
    table = read_throughputs(path)
    assert set(table.job_types) == {job.name for job in JOB_TYPES}
    raw = json.loads(path.read_text())
    assert table.speeds("A3C", 1).tolist() == [raw[name]["('A3C', 1)"]["null"] for name in table.gpu_types]
    elasticflow = read_throughputs(shared / "data/elasticflow/A100_resnet50.csv")
    assert len(elasticflow.job_types) == 3
    assert not elasticflow.is_extrapolated("resnet50 (batch size 64)", 64)


def test_elasticflows_folders_name_the_gpu_type(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/throughputs_A100", tmp_path / "throughputs_A100")
    assert list(read_throughputs(folder / "resnet50_cifar10.csv").gpu_types) == ["a100"]
    assert read_throughputs(folder).reference_speed("resnet50_cifar10 (batch size 64)", 2) == 9
    assert read_throughputs(folder).reference_speed("bert (batch size 64)", 4) == 11
    shutil.copytree(folder, tmp_path / "throughputs_T4")
    assert sorted(read_throughputs(tmp_path).gpu_types) == ["a100", "t4"]
    with pytest.warns(InputWarning, match="taken from the file's name as 'resnet50'"):
        read_throughputs(shutil.copy(folder / "resnet50_cifar10.csv", tmp_path))
