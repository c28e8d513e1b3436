import math
import shutil
from datetime import datetime
from pathlib import Path

import pytest

from soroush_sched.errors import InputError, InputWarning
from soroush_sched.files.sheet import Sheet
from soroush_sched.slurm.accounts import Accounts
from soroush_sched.slurm.site import Site, parse_weights
from soroush_sched.slurm.site_files import read_associations, read_config, read_qos, read_site
from soroush_sched.slurm.unmodelled import unmodelled
from soroush_sched.slurm.what_if import completed

EXPORT = Path(__file__).parents[2] / "examples" / "slurm_export"
TREE = """Account|User|Share|ParentName
root||1|
lab||4|root
lab|head|2|
vision||6|lab
vision|ada|3|
vision|bo|1|
other||parent|root
other|cy|5|
"""


def accounts(text):
    return Accounts(Site.of({"Associations": read_associations(Sheet("a.txt", text))}).associations)


def test_an_export_gives_its_priorities_timers_and_shares():
    words = read_site(EXPORT, datetime(2026, 12, 20, 4, 38, 58))
    site = Site.of(words)
    assert (site.weights["FairShare"], site.weights["Age"], site.half_life, site.calc_period) == (10000, 1000, 3600, 60)
    assert (
        site.scheduler["bf_interval"],
        site.scheduler["bf_resolution"],
    ) == (2, 60)
    assert site.time_zero - site.booted_at == 12
    assert site.partitions["t4"].default_time == 86400
    assert Accounts(site.associations).team_weights([("vision", ""), ("nlp", "")]) == {"vision": 2, "nlp": 1}
    assert unmodelled(words) == []


def test_a_missing_file_is_named_with_what_stands_in_for_it(tmp_path):
    folder = shutil.copytree(EXPORT, tmp_path / "export", ignore=shutil.ignore_patterns("qos.txt"))
    with pytest.warns(InputWarning, match="no qos.txt.*no QOS priorities"):
        assert Site.of(read_site(folder)).qos == {}


def test_teams_follow_the_tree_of_accounts():
    tree = accounts(TREE)
    assert (tree.team("vision", "ada"), tree.team("root"), tree.team("gone")) == ("lab/vision/ada", "root", "gone")
    # Beside the 2 shares of the lab's own user, 6 are three times as many.
    assert tree.team_weights([("lab", ""), ("vision", ""), ("other", "")]) == {"lab": 4, "lab/vision": 3, "other": 5}
    by_user = tree.team_weights([("lab", "head"), ("vision", "ada")])
    assert by_user == {"lab": 4, "lab/head": 2, "lab/vision": 6, "lab/vision/ada": 3}


def test_the_tree_may_be_in_the_indentation():
    text = "Account|User|Share\nroot||1\n lab||1\n  vision||1\n   vision|ada|1\n other||1\n  other|cy|1\n"
    assert [accounts(text).team(name) for name in ("vision", "other")] == ["lab/vision", "other"]
    with pytest.warns(InputWarning, match="'lab' has no users.*add ParentName"):
        assert accounts(text.replace(" ", "")).team("vision") == "vision"


def test_only_the_clusters_own_associations_count():
    sheet = Sheet("a.txt", "Cluster|Account|User|Share\none|lab|ada|1\ntwo|lab|ada|7\n")
    with pytest.warns(InputWarning, match="1 of 2 rows are not of two"):
        assert [record["Share"] for record in read_associations(sheet, "two")] == ["7"]
    with pytest.raises(InputError, match="several clusters"):
        read_associations(sheet)


def test_the_weight_of_memory_is_for_a_gibibyte():
    assert parse_weights("CPU=1.0,Mem=0.25G,GRES/gpu:A100=2") == {"cpu": 1, "mem": 0.25, "gres/gpu:a100": 2}
    assert parse_weights("mem=.25") == {"mem": 256}


def test_basic_priority_and_the_builtin_scheduler_switch_things_off():
    words = {"PriorityType": "priority/basic", "PriorityWeightAge": 5, "SchedulerType": "sched/builtin"}
    site = Site.of(words | {"PriorityDecayHalfLife": "00:00:00"})
    assert (site.weights["Age"], site.scheduler["bf_interval"], site.half_life) == (0, -1, math.inf)


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_config, "SchedulerType = x\nPriorityWeightAge = lots", "line 2: PriorityWeightAge 'lots'"),
        (read_config, "SchedulerType = x\nSchedulerParameters = bf_interval", "line 2: SchedulerParameters"),
        (read_config, "slurm_load_ctl_conf error", "names no SchedulerType"),
        (read_associations, "Account|User|Share\nlab||-1", "line 2: Share '-1' is negative"),
        (read_associations, "Account|User|Share\nlab|a|1\nlab|a|2", "line 3: an earlier row"),
        (read_associations, "Account|User|Share|ParentName\nlab||1|rot", "line 2: unknown parent account 'rot'"),
        (read_qos, "Name|Priority\n|1", "line 2: the Name is blank"),
        (read_qos, "Name|Priority|MaxTRESPU\nhigh|1|four", "line 2: MaxTRESPU 'four'"),
    ],
)
def test_a_bad_value_is_named_with_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(Sheet("file.txt", text))


def test_a_circle_of_parents_is_refused():
    with pytest.raises(InputError, match="among its own parents"):
        accounts("Account|User|Share|ParentName\na||1|b\nb||1|a\n")


def test_what_is_not_modelled_is_listed_even_if_it_is_new():
    config = "PreemptType=preempt/qos\nSchedulerType=sched/backfill\nSchedulerParameters=bf_interval=9,bf_novel=1"
    words = read_config(Sheet("c", config + "\nPriorityFlags=NO_FAIR_TREE,MAX_TRES"))
    words["Associations"] = read_associations(Sheet("a", "Account|User|Share|GrpTRESMins|MaxWall\nlab|a|1|cpu=5|1:00"))
    words["QOS"] = read_qos(Sheet("q", "Name|Priority|Flags|GrpTRES|Novel\nhigh|1|NoReserve|node=2,gres/gpu=4|7"))
    words["Partitions"] = [{"PartitionName": "whole", "OverSubscribe": "EXCLUSIVE"}]
    assert unmodelled(words) == [
        "PreemptType=preempt/qos",
        "PriorityFlags=NO_FAIR_TREE",
        "SchedulerParameters=bf_novel=1",
        "OverSubscribe=EXCLUSIVE (partition whole)",
        "GrpTRESMins (account lab)",
        "Novel (QOS high)",
        "GrpTRES of node (QOS high)",
        "Flags=NORESERVE (QOS high)",
    ]


def edited(tmp_path, name, old, new):
    folder = shutil.copytree(EXPORT, tmp_path / "export")
    text = (folder / name).read_text()
    assert old in text
    (folder / name).write_text(text.replace(old, new, 1))
    return read_site(folder)


@pytest.mark.parametrize(
    ("line", "listed"),
    [
        ("Prolog[0] = /bin/true", "Prolog[0]=/bin/true"),
        ("EpilogSlurmctld[1] = /bin/true", "EpilogSlurmctld[1]=/bin/true"),
        ("PriorityWeightNovel = 0", "PriorityWeightNovel=0"),
        ("SlurmctldNovel = yes", "SlurmctldNovel=yes"),
        ("fairsharedampeningfactor = 5", "FairShareDampeningFactor=5"),
        ("PriorityType = priority/novel", "PriorityType=priority/novel"),
        ("PriorityFlags = NO_NORMAL_NOVEL", "PriorityFlags=NO_NORMAL_NOVEL"),
        ("SchedulerParameters = enable_user_top", "SchedulerParameters=enable_user_top"),
        ("SlurmctldParameters = enable_configless,novel", "SlurmctldParameters=novel"),
        ("SelectTypeParameters = CR_MEMORY", "SelectTypeParameters=CR_MEMORY"),
        ("Novel = (null)\nSlurmctldHost[1] = b\nTLSType = tls/none\nConstrainCores = yes\nPMIxTimeout = 300", None),
        ("TopologyPlugin = topology/flat\nPreemptType = (null)\nSelectTypeParameters = CR_CPU", None),
    ],
)
def test_each_line_of_the_configuration_is_checked(tmp_path, line, listed):
    words = edited(tmp_path, "config.txt", "Slurmctld(primary)", f"{line}\nSlurmctld(primary)")
    assert unmodelled(words) == ([listed] if listed else [])
    assert Site.of(completed(words)).weights["Age"] == 1000


@pytest.mark.parametrize(
    ("name", "old", "new", "listed"),
    [
        ("partitions.txt", "ExclusiveUser=NO", "Exclusive=NODE", "Exclusive=NODE (partition gpu)"),
        ("partitions.txt", "ExclusiveUser=NO", "Exclusive=NO SuspendTime=GLOBAL DenyQos=low", None),
        ("partitions.txt", "Hidden=NO", "Novel=NO", "Novel=NO (partition gpu)"),
        ("partitions.txt", "QoS=N/A", "QoS=gone", "QoS=gone, which qos.txt lacks (partition gpu)"),
        ("partitions.txt", "QoS=N/A", "QoS=Normal", None),
        ("nodes.txt", "TmpDisk=0", "Novel=2", "Novel=2 (node a1)"),
        ("nodes.txt", "TmpDisk=0", "TmpDisk=0 Novel[0]=2", "Novel[0]=2 (node a1)"),
        ("nodes.txt", "State=IDLE", "State=IDLE+RESERVED", "State=IDLE+RESERVED (node a1)"),
        ("nodes.txt", "gpu:a100:4", "gpu:a100:4(S:0,1),nic:2", "Gres=nic:2 (node a1)"),
        ("nodes.txt", "State=IDLE", "Reason=fan speed=0\n   State=MIXED+DRAIN", None),
    ],
)
def test_each_key_of_partitions_and_nodes_is_checked(tmp_path, name, old, new, listed):
    assert unmodelled(edited(tmp_path, name, old, new)) == ([listed] if listed else [])


def test_addresses_and_passwords_stay_out_of_the_words_that_results_save(tmp_path):
    words = edited(tmp_path, "config.txt", "JobCompPort", "JobCompPass = hunter2\nJobCompPort")
    assert "hunter2" not in str(words) and "127.0.0.1" not in str(words)
