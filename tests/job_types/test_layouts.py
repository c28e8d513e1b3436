"""Throughput tables as people keep them. Most say that `vit` does 4 steps a second on a V100, and 10 on an A100."""

import json
import pickle
import warnings

import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("ignore::soroush_sched.errors.InputWarning")
WIDE = "job_type,workers,v100,a100\n"
LONG = "job_type,workers,gpu_type,"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "table").write_text(text, encoding="utf-8")
        return ss.read_throughputs(tmp_path / "table")

    return read


def speeds(table, job_type="vit", workers=1):
    return dict(zip(table.gpu_types, table.speeds(job_type, workers), strict=True))


def assert_usual(table, workers=1):
    assert speeds(table, workers=workers) == pytest.approx({"v100": 4, "a100": 10})


@pytest.mark.parametrize(
    ("text", "jobs", "cluster", "relative", "jct"),
    [
        ("job_type,workers,batch_size,a100\nvit,1,256,5\n", [(1, 3600)], "t4=1", {"t4": 0.4}, 1800),
        ("job_type,workers,wibble,a100\nvit,1,256,5\n", [(1, 3600)], "t4=1", {"t4": 0.4}, 1800),
        ("job_type,workers,V100 (ms),A100 (ms)\nvit,1,250,100\n", [(1, 9000)], "a100=1", {}, 900),
        ("job_type,workers,t4,a100\nlm,1,2,6\nvit,1,OOM,3\n", [(1, 900)] * 2, "a100=1,t4=1", {}, 450),
        (LONG + "throughput\nvit,1,v100,2\nvit,1,a100,5\nvit,2,a100,9\n", [(2, 1800)], "a100=2", {}, 200),
        ("gpu,num_gpus,watts,vit\nV100,1,300,4\nA100,1,400,10\nA100,4,1600,32\n", [(4, 6400)], "a100=4", {}, 200),
        ("| job_type | workers | a100 |\n|---|---|---|\n| vit | 1 | 5 |\n", [(1, 1000)], "a100=1", {}, 200),
        ('{"v100": {"vit": {"null": 4.0, "vit": [2.5, 2.5]}}}', [(1, 2000)], "v100=1", {}, 500),
        ("job_type,workers,RTX 3090\nvit,1,5\n", [(1, 1000)], "rtx3090=1", {}, 200),
    ],
)
def test_completion_times(read, text, jobs, cluster, relative, jct):
    trace = pd.DataFrame(jobs, columns=["workers", "steps"]).assign(arrival=0, job_type="vit")
    result = ss.simulate(trace, cluster, "fifo_perf", throughputs=read(text), ideal=True, speeds=relative)
    assert result.summary["avg_jct"] == pytest.approx(jct)


OTHER_COLUMNS = """batch_size|Batch Size|batchSize|params|Params (M)|seq_len|lr|learning_rate|year|cpus|memory_gib
|Memory (GB)|num_kv_groups|patch_size|top1_acc|Unnamed: 0|a100_mem_gb|A100 util %|a100_std|a100/v100|speedup|$/hr
|step_time_ms|load_ms|a100_latency_ms|gpu_memory|d_model|GFLOPs|per_device_train_batch_size|A100 (img/s)|p99"""


@pytest.mark.parametrize("name", OTHER_COLUMNS.replace("\n", "").split("|"))
def test_other_columns_are_named_and_are_not_gpus(read, name):
    with pytest.warns(InputWarning, match="not read as speeds") as caught:
        assert_usual(read(f"job_type,workers,{name},v100,a100\nvit,1,16,4,10\n"))
    assert name in str(caught[0].message)


GPU_NAMES = """fast|gpu|cpu|mi250x|gaudi2|tpu_v4|3090|a100_40gb|a100 80 gb|a100_3g.40gb|high_mem|high_speed|gpu_s
|a100_us|gpu_24gb|node1|type_a|l4|card|device|g5.xlarge|h100_lowpower|large|a100 (fp16)|m2 max|8xa100|b|default"""


@pytest.mark.parametrize("name", GPU_NAMES.replace("\n", "").split("|"))
def test_a_gpu_may_have_any_name(read, name):
    with warnings.catch_warnings(action="error"):
        table = read(f"job_type,workers,other,{name}\nvit,1,4,10\n")
    assert speeds(table) == {"other": 4, name: 10}
    assert table.reference_gpu == name


@pytest.mark.parametrize("others", ["", ",a100", ",batch_size,a100"])
@pytest.mark.parametrize("name", ["power", "max", "n_series", "gpu_mem_80"])
def test_a_column_that_the_cluster_names_is_a_gpu(read, name, others):
    table = read(f"job_type,workers,{name}{others}\nvit,1,2" + ",5" * others.count(","))
    trace = pd.DataFrame({"arrival": [0], "job_type": "vit", "workers": 1, "steps": 100})
    copy = pickle.loads(pickle.dumps(table))  # as a sweep sends it to its workers
    assert ss.simulate(trace, f"{name}=1", throughputs=copy, ideal=True).summary["avg_jct"] == pytest.approx(50)


@pytest.mark.parametrize(
    ("name", "others", "figures"),
    [("p75", ",a100", ",5"), ("a100 occupancy", ",a100", ",5"), ("fanout", "", ""), ("shards", ",v100,a100", ",OOM,5")],
)
def test_a_column_that_sets_the_length_of_a_job_is_named(read, name, others, figures):
    table = read(f"job_type,workers,{name}{others}\nvit,1,40{figures}")
    trace = pd.DataFrame({"arrival": [0], "job_type": "vit", "workers": 1, "steps": 100})
    with pytest.warns(InputWarning, match=f"'{name}' is taken for the fastest GPU"):
        ss.allocate(trace, "t4=1", throughputs=table, speeds={"t4": 0.5})


def test_advice_to_rename_a_column_keeps_its_unit(read):
    trace = pd.DataFrame({"arrival": [0], "job_type": "vit", "workers": 1, "steps": 100})
    with pytest.raises(InputError, match=r"as in 'a100 \(ms/step\)'"):
        ss.allocate(trace, "a100=1", throughputs=read("job_type,workers,a100StepMs\nvit,1,100"))


def test_an_unknown_reference_is_named_unless_the_cluster_has_it(read):
    table = read("job_type,workers,wibble,a100\nvit,1,10,5\n")
    trace = pd.DataFrame({"arrival": [0], "job_type": "vit", "workers": 1, "steps": 100})
    with pytest.warns(InputWarning, match="'wibble' is taken for the fastest GPU"):
        ss.allocate(trace, "t4=1", throughputs=table, speeds={"t4": 0.5})
    with warnings.catch_warnings(record=True, action="always") as caught:
        ss.allocate(trace, "wibble=1", throughputs=table)
    assert not [each for each in caught if "fastest" in str(each.message)]


@pytest.mark.parametrize(
    "text",
    [
        "job_type,workers,v100_ms,a100_ms\nvit,1,250,100",
        "job_type,workers,v100_it_s,a100_step_ms\nvit,1,4,100",
        "job_type,workers,wibble,v100 (ms),a100 (ms)\nvit,1,7,250,100",
        "Table 2 seconds per step\n" + LONG + "reading\nvit,1,v100,.25\nvit,1,a100,.1",
        "job_type,workers,v100 （ms）,a100 （ms）\nvit,1,250,100",
        "job_type,workers,v100_s,a100_s\nvit,1,.25,.1",
        "job_type,workers,V100 [s/it],A100 [it/s]\nvit,1,0.25,10",
        "job_type,workers,v100_ms_per_step,a100_steps_per_sec\nvit,1,250,10",
        "job_type,workers,V100 step time (ms),A100 latency (µs)\nvit,1,250,100000",
        "job_type,workers,throughput_v100,throughput_a100\nvit,1,4,10",
        "job_type,workers,v100 (steps/min),a100 (steps/hour)\nvit,1,240,36000",
        "job_type;workers;v100;a100\nvit;1;0,25 s;100ms",
        WIDE + "vit,1,0.25s/it,10.0it/s",
        WIDE + "vit,1,4 ± 0.2,~10*",
        WIDE + ",,ms,ms\nvit,1,250,100",
        WIDE + "vit,1,250,100\nAll figures in ms per step",
        WIDE + "# unit: ms/step\nvit,1,250,100",
        "Seconds per step\n" + WIDE + "vit,1,0.25,0.1",
        "Step time (ms),,,\n\n" + WIDE + "vit,1,250,100",
        "Time per iteration in milliseconds, by model and GPU\n" + WIDE + "vit,1,250,100",
        "Seconds per 100 steps\n" + WIDE + "vit,1,25,10",
        "Seconds for 100 steps\n" + WIDE + "vit,1,25,10",
        "Time for 100 steps (s)\n" + WIDE + "vit,1,25,10",
        "Seconds per 1,000 steps\n" + WIDE + "vit,1,250,100",
        "Seconds per 1k iterations\n" + WIDE + "vit,1,250,100",
        "Steps per 10 seconds\n" + WIDE + "vit,1,40,100",
        "Thousands of steps per hour\n" + WIDE + "vit,1,14.4,36",
        "job_type,workers,v100 (k steps/h),a100 (steps/day)\nvit,1,14.4,864000",
        "# converted from ms/step\n" + WIDE + "vit,1,4,10",
        "# converted from it/s to ms/step\n" + WIDE + "vit,1,250,100",
        "# run 5 times for 100 steps; 30 minutes for 1000 steps; total time: 3 hours\n" + WIDE + "vit,1,4,10",
        "Derived from logs in seconds per step\n" + WIDE + "vit,1,.25,.1",
        "# 1 / (seconds per step)\n" + WIDE + "vit,1,4,10",
        "|model|v100|a100|\n|-|-|-|\n|vit|250|100|\n## Notes\nAll figures are milliseconds per step.",
        "Throughput per GPU type, measured over 60 s, last time in May\n" + WIDE + "vit,1,4,10",
        "CUDA runtime 12, low-latency links; loading takes 5 ms per step\nmodel,GPU(s),v100,a100\nvit,1,4,10",
        "Throughputs\nAll in seconds\n" + WIDE + "vit,1,.25,.1",
        "Steps per second (1 / step time in s)\n" + WIDE + "vit,1,4,10",
        "job_type,workers,unit,v100,a100\nvit,1,ms/step,250,100\nlm,1,it/s,1,2",
        LONG + "latency_ms\nvit,1,v100,250\nvit,1,a100,100",
        LONG + "images/s,sec/step\nvit,1,v100,256,.25\nvit,1,a100,640,.1",
        LONG + "value,unit\nvit,1,v100,250,ms\nvit,1,a100,10,it/s",
        "Model,Accelerator,# GPUs,Batch,Steps/s\nvit,V100,1,64,4\nvit,A100,1,64,10",
        "arch,machine,world_size,mean_speed\nvit,V100,1,4\nvit,A100,1,10",
        "model,gpu,1 GPU,2 GPUs\nvit,V100,4,7\nvit,A100,10,19",
        "model,1xV100,1xA100,8x A100\nvit,4,10,70",
        "Speed by model and GPU\ngpu,vit,t5\nV100,4,1\nA100,10,2",
        "model,price,vit (ms/step)\nV100,1,250\nA100,3,100",
        ",vit,lm\nV100,4,1\nA100,10,2",
        ",v100,a100\nvit,4,10",
        "job_type,vit,vit\nworkers,1,2\nbatch_size,64,64\nv100,4,7\na100,10,19",
        "model  gpus  v100  a100\nvit    1     4     10",
        "**Model** | GPUs | `v100` | **A100**\n:--|:-:|--:|--:\n[vit](http://x) | 1 | *4* | **10**[^1]",
        "[Home](..)\n# Runs\n\nIn **ms per step**.\n" + "\n" * 60 + "|model|v100|a100|\n|-|-|-|\n|vit|250|100|\nBye",
        "|GPU|Memory|\n|-|-|\n|V100|32|\n\n## Speed\n|model|v100|a100|\n|-|-|-|\n|vit|.25|.1|\n\nFigures are s/it.",
        json.dumps({"vit": {"v100": 4, "a100": 10}}),
        json.dumps([{"model": "vit", "gpu": "v100", "it/s": 4}, {"model": "vit", "gpu": "a100", "it/s": 10}]),
    ],
)
def test_units_and_layouts(read, text):
    assert_usual(read(text))


@pytest.mark.parametrize("measure", ["steps/s/GPU", "throughput_per_gpu", "Per-GPU it/s"])
def test_a_speed_for_each_gpu_is_multiplied_by_the_workers(read, measure):
    assert_usual(read(LONG + measure + "\nvit,2,v100,2\nvit,2,a100,5"), workers=2)


def test_dataframes_are_read_as_files_are():
    long = pd.DataFrame({"model": "vit", "gpus": 1, "gpu": ["V100", "A100"], "ms/step": [250, 100]})
    wide = pd.DataFrame({"v100": [4], "a100": [10]}, index=["vit"])
    indexed = long.set_index(["model", "gpus", "gpu"])
    for frame in (long, long[::-1], indexed, indexed.unstack(), wide, wide.T):
        assert_usual(ss.read_throughputs(frame))
    trace = pd.DataFrame({"arrival": [0], "job_type": "vit", "workers": 1, "steps": 100})
    assert ss.simulate(trace, "a100=1", throughputs=long, ideal=True).summary["avg_jct"] == pytest.approx(10)


@pytest.mark.parametrize(
    ("cell", "speed"),
    [(cell, 0) for cell in ("OOM", "CUDA out of memory", "doesn't fit", "unsupported", "failed", "✗", "0")]
    + [(cell, 4) for cell in ("", "n/a", "—", "TBD", "not measured", "not run", "?")],
)
def test_cannot_run_is_not_unmeasured(read, cell, speed):
    assert speeds(read(f"job_type,workers,t4 (ms)\nvit,1,{cell}\nvit,2,125")) == {"t4": speed}


def test_a_gpu_on_which_nothing_fits_is_still_a_gpu(read):
    assert speeds(read("job_type,workers,tiny,a100\nvit,1,OOM,3")) == {"tiny": 0, "a100": 3}
    assert speeds(read(LONG + "it/s,status\nvit,1,t4,,OOM\nvit,2,t4,3,ok")) == {"t4": 0}


def test_batch_sizes_tell_a_models_rows_apart(read):
    table = read("model,batch_size,gpus,t4\nvit,32,1,4\nvit,64,1,2\nlm,8,1,1")
    assert table.job_types == ("vit (batch size 32)", "vit (batch size 64)", "lm")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE + "vit,1,250,100", "'v100' has larger figures than 'a100'.*if they are times"),
        ("How many seconds one step takes\nmodel,gpus,t4\nvit,1,0.1", "says 'seconds', but.*steps per second"),
        (LONG + "images/s\nvit,1,t4,100", "'images/s' counts images"),
        ("Seconds per epoch\n" + WIDE + "vit,1,250,100", "counts epochs"),
        ("model,t4\nvit,4", "on one GPU"),
        (LONG + "it/s\nvit,1,t4,1\nViT,1,a100,5", "'vit' and 'ViT' are read as two job types"),
        (WIDE + "vit,1,failed,1", "'failed' under 'v100' is taken to mean cannot run"),
    ],
)
def test_what_is_assumed_is_said(read, text, message):
    with pytest.warns(InputWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Step times\n" + WIDE + "vit,1,250,100", "'v100' holds times.*unit is missing"),
        (LONG + "latency\nvit,1,t4,3", "'latency' holds times"),
        (LONG + "wibble\nvit,1,t4,3", "what 'wibble' measures"),
        (LONG + "steps,time_s\nvit,1,t4,100,30", "'time_s' could be the time of one step or of all"),
        ("Training time (hours)\n" + WIDE + "vit,1,5,2", "whole runs"),
        ("ms/step or it/s\n" + WIDE + "vit,1,5,2", "names several"),
        ("job_type,workers,v100 (ms),a100\nvit,1,250,100", "under 'a100' have no unit"),
        ("job_type,workers,v100 (img/s),a100 (it/s)\nvit,1,250,10", "counts images"),
        (WIDE + "vit,1,slow,1", "line 2: v100 'slow' is not a speed"),
        (WIDE + "vit,1,2.5k,1\nlm,1,1,1", "'2.5k' is not a speed"),
        ("job_type,workers,precision,t4\nvit,1,fp16,4\nvit,1,fp32,2", "line 3.*another 'precision'"),
        ("job_type,workers,cpus,t4\nvit,1,2,4\nvit,1,4,5", "another 'cpus'"),
        ("|model|t4|\n|-|-|\n|vit|1|\n\n|model|t4|\n|-|-|\n|vit|2|", "lines 1 and 5"),
        ("model,nodes,gpus_per_node,t4\nvit,2,4,7", "'nodes' is not a job's GPUs in all"),
        ("model,1,2\nvit,4,7", "add a gpu_type column"),
        ("vit,1,4,10\nlm,1,2,3", "no header"),
    ],
)
def test_an_ambiguous_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
