"""What holds under leases and batch on any cluster, read back from the timeline."""

import numpy as np
import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.cluster.servers import Cluster, Server, ServerEvent
from soroush_sched.policies.registry import BUILT_IN
from soroush_sched.simulator import engine
from soroush_sched.simulator.mechanisms.live import claims
from soroush_sched.simulator.metrics import entitlement
from tests.scenarios import TABLE, jobs, servers
from tests.simulator.test_properties import assert_gangs_are_whole, assert_never_oversubscribed, random_case

pytestmark = pytest.mark.filterwarnings("ignore::soroush_sched.errors.InputWarning")
LIVE = ["leases", "batch"]
MECHANISMS = ["rounds", *LIVE]
UNPACKED = sorted(name for name, entry in BUILT_IN.items() if entry.variant != "packed")


@pytest.fixture(autouse=True)
def rough_ratings(monkeypatch):
    """Rating a run takes longer than running it, and these tests read only what ran where."""
    monkeypatch.setattr(entitlement, "FEW_INTERVALS", 1)
    monkeypatch.setattr(entitlement, "MOST_CELLS", 1)
    monkeypatch.setattr(engine, "MOST_SAMPLES", 1)


def nothing(now):
    return np.zeros(now.throughputs.shape)


def everything_first(now):
    """Far more than the cluster has."""
    return np.eye(len(now.pools))[(now.throughputs > 0).argmax(axis=1)]


def assert_sound(result, cluster, events=()):
    assert result.summary["jobs_completed"] == len(result.jobs)
    np.testing.assert_allclose(result.jobs["steps_done"], result.jobs["steps"], rtol=1e-9)
    assert (result.jobs["start"] >= result.jobs["arrival"]).all()
    assert_never_oversubscribed(result.timeline, cluster, events)
    assert_gangs_are_whole(result, packed=False)
    stays = result.timeline.drop_duplicates(["job_id", "start"])
    held = (stays["end"] - stays["start"]).groupby(stays["job_id"]).sum()
    np.testing.assert_allclose(held[result.jobs["job_id"]], result.jobs["run_seconds"], rtol=1e-9)


@pytest.mark.parametrize("mechanism", LIVE)
@pytest.mark.parametrize("policy", [*UNPACKED, nothing, everything_first])
def test_random_clusters(policy, mechanism):
    first = 1000 + 10 * UNPACKED.index(policy) if policy in UNPACKED else 0
    for seed in range(first, first + (16 if policy == "soroush_aw" else 1 if policy in UNPACKED else 6)):
        workload, cluster, events, options = random_case(seed, seed % 3 > 0, 1 if policy == "allox" else 6)
        rng = np.random.default_rng(seed)
        workload["time_limit"] = rng.choice([np.nan, 600, 3000, 9000], len(workload))
        workload["gpus_per_node"] = np.where(
            workload["workers"] == 2, rng.choice([np.nan, 1, 2], len(workload)), np.nan
        )
        options |= {"mechanism": mechanism, "lease": 400, "skip_unrunnable": True}
        result = ss.simulate(workload, cluster, policy, throughputs=TABLE, events=events, **options)
        assert_sound(result, cluster, events)
        assert mechanism == "leases" or events or result.summary["preemptions"] == 0


def crowd(seed, count, workers, **columns):
    rng = np.random.default_rng(seed)
    table = {
        "arrival": np.sort(rng.uniform(0, 20_000, count)),
        "duration": 10 ** rng.uniform(1, 4, count),
        "workers": rng.choice(workers, count),
        "priority": rng.choice([1, 4], count),
        "gpu_types": rng.choice(["", "", "x", "y"], count),
        "team": rng.choice(["a", "b", "c"] if seed % 2 else [""], count),
    }
    return pd.DataFrame(table).assign(**columns)


def idle_while_waiting(result, workload, cluster):
    """The jobs that waited at some moment when a GPU type that they may use had enough free GPUs."""
    stays, table = result.timeline, result.jobs
    moments = np.unique(np.concatenate([stays["start"], stays["end"], table["arrival"]]))[:, None] + 1e-6
    first, last = (np.searchsorted(moments[:, 0], stays[edge]) for edge in ("start", "end"))

    def held(column, columns):
        changes = np.zeros((len(moments), columns))
        np.add.at(changes, (first, column), stays["gpus"])
        np.subtract.at(changes, (last, column), stays["gpus"])
        return changes.cumsum(axis=0)

    runs = held(pd.Index(table["job_id"]).get_indexer(stays["job_id"]), len(table)) > 0
    waits = (table["arrival"].to_numpy() <= moments) & (moments < table["finish"].to_numpy()) & ~runs
    by_type = held((stays["gpu_type"] == "y").to_numpy(int), 2)
    fits = np.zeros(waits.shape, bool)
    for gpu_type, in_use in zip("xy", by_type.T, strict=True):
        size = sum(server.gpus for server in cluster.servers if server.gpu_type == gpu_type)
        free = size - in_use
        fits |= (free[:, None] >= table["workers"].to_numpy()) & workload["gpu_types"].isin(["", gpu_type]).to_numpy()
    return waits, fits


@pytest.mark.parametrize("mechanism", LIVE)
@pytest.mark.parametrize(
    ("seed", "count"), [(0, 150), (1, 150), (2, 3 * claims.SMALL_QUEUE), (3, 3 * claims.SMALL_QUEUE)]
)
def test_no_gpu_idles_while_a_job_that_fits_it_waits(mechanism, seed, count):
    workload, cluster = crowd(seed, count, [1]), servers(("x", 2), ("x", 2), ("y", 3))
    result = ss.simulate(workload, cluster, mechanism=mechanism, speeds="x=2", preemption_overhead=20, lease=3000)
    waits, fits = idle_while_waiting(result, workload, cluster)
    assert waits.any() and not (waits & fits).any()
    assert_sound(result, cluster)


@pytest.mark.parametrize("mechanism", LIVE)
@pytest.mark.parametrize("seed", range(4))
def test_gpus_idle_only_for_a_gang_that_cannot_take_them_back(mechanism, seed):
    workload, cluster = crowd(seed, 80, [1, 1, 2, 4]), servers(("x", 4), ("x", 4), ("y", 4))
    result = ss.simulate(workload, cluster, mechanism=mechanism, speeds="x=2")
    waits, fits = idle_while_waiting(result, workload, cluster)
    gang_waits = (waits & (result.jobs["workers"] > 1).to_numpy()).any(axis=1)
    may_idle = gang_waits & (mechanism == "batch")
    assert not (waits & fits)[~may_idle].any()
    assert_sound(result, cluster)


@pytest.mark.parametrize("mechanism", LIVE)
@pytest.mark.parametrize(
    "needs", [{"partition": "big"}, {"gpus_per_node": 4}, {"memory_gib": 500}], ids=lambda needs: next(iter(needs))
)
def test_no_gpu_is_kept_for_a_job_that_could_never_use_it(mechanism, needs):
    cluster = Cluster((Server("l", "x", 4, 32, 512, partitions=("big",)), Server("s", "x", 2, 32, 64, ("small",))))
    small = [{"arrival": arrival, "duration": 10} for arrival in range(10_000, 30_000, 700)]
    workload = jobs(*[{"duration": 36_000, "workers": 4} | needs] * 3, *small)
    assert ss.simulate(workload, cluster, mechanism=mechanism).jobs["wait"][3:].max() == 0


@pytest.mark.parametrize("mechanism", LIVE)
def test_gpus_that_no_gang_will_need_are_not_kept_for_one(mechanism):
    """The gangs can only run one at a time, which leaves three GPUs over."""
    workload = jobs(*[(0, 50_000, 5)] * 3, *[(arrival, 100, 1) for arrival in range(20_000, 45_000, 1700)])
    assert ss.simulate(workload, "x=8", mechanism=mechanism).jobs["wait"][3:].max() == 0


@pytest.mark.parametrize("mechanism", LIVE)
def test_a_job_with_only_rounding_left_to_do_is_done(mechanism):
    cluster = servers(("x", 1))
    events = [ServerEvent(0.3, "fail", cluster.servers[0]), ServerEvent(900, "return", cluster.servers[0])]
    assert 0.1 + 0.2 > 0.3
    assert ss.simulate(jobs((0.1, 0.2)), cluster, mechanism=mechanism, events=events).jobs["finish"][0] == 0.3


@pytest.mark.parametrize("seed", range(3))
def test_in_rounds_no_gpu_idles_at_the_start_of_one(seed):
    workload = crowd(seed, 30, [1], arrival=0.0)
    workload["duration"] = 360 * np.ceil(workload["duration"] / 360)  # so that every job ends with a round
    cluster = servers(("x", 2), ("x", 2), ("y", 3))
    waits, fits = idle_while_waiting(ss.simulate(workload, cluster), workload, cluster)
    assert waits.any() and not (waits & fits).any()


@pytest.mark.parametrize("mechanism", LIVE)
def test_without_contention_nobody_waits_or_moves(mechanism):
    workload = ss.Workload(lam=100, num_jobs=400, seed=2, multi_gpu=True, multi_priority=True)
    summary = ss.simulate(workload, "1000:1000:1000", mechanism=mechanism, preemption_overhead=30).summary
    assert (summary["p99_wait"], summary["avg_wait"], summary["preemptions"]) == (0, 0, 0)
    assert (summary["received_fairness"], summary["worst_received"]) == pytest.approx((1, 1))


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize("seed", range(4))
def test_no_team_does_worse_than_on_its_own_slice(mechanism, seed):
    """Each team always has work, in jobs of its own length. Its GPU-hours are held against its weight's part."""
    rng = np.random.default_rng(seed)
    weights, span = dict(zip("abc", rng.choice([1, 2, 3], 3).tolist(), strict=True)), 100_000
    rows = []
    for team in weights:
        length, types = rng.choice([720, 1800, 7200]), rng.choice(["", "x|y"])
        count = int(8 * span / length)
        gpu_types = types if rng.random() < 0.5 else np.resize(["x", "y"], count)
        rows.append(pd.DataFrame({"team": team, "arrival": 0, "duration": [length] * count, "gpu_types": gpu_types}))
    workload = pd.concat(rows, ignore_index=True)
    stays = ss.simulate(workload, "x=6,y=6", mechanism=mechanism, team_weights=weights, policy_interval=5000).timeline
    seconds = stays["end"].clip(upper=span) - stays["start"].clip(upper=span)
    held = (seconds * stays["gpus"]).groupby(workload["team"].to_numpy()[stays["job_id"].astype(int)]).sum() / span
    for team, weight in weights.items():
        assert held[team] / (12 * weight / sum(weights.values())) >= 0.95


@pytest.mark.parametrize("mechanism", LIVE)
@pytest.mark.parametrize("teams", [False, True])
def test_a_gang_does_not_starve_behind_a_stream_of_small_jobs(mechanism, teams):
    """The small jobs alone would keep seven of the eight GPUs busy for ever."""
    stream = [(arrival, 700, 1) for arrival in range(0, 400_000, 100)]
    workload = jobs(
        *stream[:20], (1950, 1000, 8), *stream[20:], team=["a", "b"][: 1 + teams] * (4000 // (1 + teams)) + ["a"]
    )
    gang = ss.simulate(workload, "x=8", mechanism=mechanism, window=(20, 21)).jobs.iloc[20]
    assert gang["workers"] == 8 and gang["wait"] < 30_000


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_partitions_constraints_and_node_counts_bind(mechanism):
    plain, linked = (
        {"partitions": ("all",), "features": ("old",)},
        {"partitions": ("all", "big"), "features": ("ib",)},
    )
    cluster = Cluster((Server("p", "x", 4, **plain), Server("l0", "x", 4, **linked), Server("l1", "x", 4, **linked)))
    workload = jobs((0, 100, 2), (0, 100, 4), (0, 100, 3), partition=["big", "", ""], constraint=["", "old", "ib"])
    timeline = ss.simulate(workload.assign(gpus_per_node=[1, 4, 3]), cluster, mechanism=mechanism).timeline
    places = timeline.groupby("job_id")["server"].agg(sorted).to_dict()
    assert places["0"] == ["l0", "l1"] and places["1"] == ["p"] and places["2"] in (["l0"], ["l1"])


@pytest.mark.parametrize("mechanism", LIVE)
def test_endless_arrivals_give_the_same_run_as_a_long_trace(mechanism):
    options = {"cluster": "400:0:0", "window": (1, 2), "mechanism": mechanism, "lease": 1e6}
    endless = ss.simulate(ss.Workload(lam=1, seed=5, fixed_duration=3000), **options, max_backlog=99)
    finite = ss.simulate(ss.Workload(lam=1, num_jobs=9000, seed=5, fixed_duration=3000), **options)
    assert len(endless.jobs) > 1502
    assert endless.summary["avg_jct"] == pytest.approx(finite.summary["avg_jct"], rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policy": "soroush_exact_packed@leases"}, "only rounds can run pairs"),
        ({"policy": "gandiva", "mechanism": "batch"}, "only rounds can run pairs"),
        ({"policy": "fifo@lease"}, "did you mean 'leases'"),
        ({"mechanism": "bach"}, "did you mean 'batch'"),
        ({"policy": "fifo@batch", "ideal": True}, "drop --ideal"),
        ({"mechanism": "leases", "lease": 20, "preemption_overhead": 30}, "raise --lease"),
        ({"half_life": 0}, "half-life is 0"),
    ],
)
def test_bad_choices(arguments, message):
    with pytest.raises(ss.InputError, match=message):
        ss.simulate(jobs((0, 5)), "x=1", **arguments)


def test_one_table_holds_several_mechanisms():
    results = ss.compare(jobs((0, 5)), "x=1", ["fifo", "fifo@rounds", "fifo@batch"], mechanism="leases")
    assert {name: result.summary["mechanism"] for name, result in results.items()} == {
        "fifo": "leases",
        "fifo@rounds": "rounds",
        "fifo@batch": "batch",
    }
    saved = [(each.config["settings"]["mechanism"], each.config["settings"]["lease"]) for each in results.values()]
    assert saved == [("leases", 900), ("rounds", None), ("batch", None)]
