"""An export without the names of a site's people.

Partitions, QOS, nodes and features are often called after the group that paid for them, so they are renamed too.
A field is kept only if it is known to hold no name, since newer releases of Slurm add fields.
"""

import re
import secrets
from collections.abc import Mapping
from functools import lru_cache

from soroush_sched.files import slurm_text
from soroush_sched.slurm import unmodelled
from soroush_sched.slurm.commands import SlurmError, settings_of

HIDDEN = "(hidden)"
_KINDS = {
    "user": "User",
    "account": "Account|Par Name|ParentName|AllowAccounts|DenyAccounts",
    "group": "AllowGroups",
    "cluster": "Cluster|ClusterName",
    "partition": "Partition|Partitions|PartitionName|Alternate",
    "qos": "QOS|QoS|Def QOS|Name|Preempt|AllowQos|DenyQos",
    "feature": "Constraints|AvailableFeatures|ActiveFeatures",
    "node": "NodeName|NodeList|Nodes",
}
_KIND_OF_FIELD = {field: kind for kind, fields in _KINDS.items() for field in fields.split("|")}
_SLURMS_OWN = {"user": {"root"}, "account": {"root", "ALL"}, "group": {"ALL"}, "qos": {"normal", "ALL"}}
_ANY_CASE = ("user", "account", "qos", "cluster")
_NAMELESS_FIELD = re.compile(
    r"JobID|Submit|Eligible|Start|End|Elapsed|Timelimit|State|Share|Flags|Default|Hidden|RootOnly|ReqResv|LLN|"
    r"OverSubscribe|Exclusive(User)?|SLURM_VERSION|EnforcePartLimits|AccountingStorage(Enforce|Type)|"
    r"Priority(Type|Flags|UsageResetPeriod)|(Scheduler|SelectType)Parameters|(Scheduler|Select|Preempt)Type|"
    r"PreemptMode|TopologyPlugin|JobDefaults|BOOT_TIME|SlurmctldParameters|HIDDEN_BY_PRIVATE_DATA"
)
_RESOURCE_FIELD = re.compile(r".*TRES.*|Gres|GresTypes")
_NAMELESS_VALUE = re.compile(
    r"[\d:.-]*( (sec|min))?|\(null\)|N/A|NONE|UNLIMITED|INFINITE|GLOBAL|YES|NO|ALL|\w+/none", re.I
)
_COMMON_RESOURCE = re.compile(r"cpu|mem|node|billing|energy|vmem|pages|fs/disk|(gres/)?(gpu|shard|mps)(:.*)?", re.I)
# These are as revealing as any name, even where they are only figures.
_ADDRESS = re.compile(r".*(Addr|Host|HostName|Owner|Comment|Extra|Reason|User|MCS_label)(\[\d+\])?")


class Pseudonyms:
    """Random ones, so that nobody can try likely names against them. Nodes are numbered, which keeps their order."""

    def __init__(self) -> None:
        self.given: dict[tuple[str, str], str] = {}
        self._taken: set[str] = set()
        self._nodes = 0
        self._gpu_types: set[str] = set()
        self._partitions: set[str] = set()
        self._spellings = {("user", "root"): "root", ("account", "root"): "root", ("qos", "normal"): "normal"}
        self._cell = lru_cache(maxsize=100_000)(self._without_names)

    def of_description(self, texts: Mapping[str, str]) -> dict[str, str]:
        """Every file of an export but the jobs."""
        self._gpu_types = set(re.findall(r"\bgpu:([\w.-]+):\d", texts["nodes.txt"].lower()))
        self._partitions = set(re.findall(r"\bPartitionName=(\S+)", texts["partitions.txt"]))
        self._spellings |= {("partition", name.lower()): name for name in sorted(self._partitions)}
        settings = self.of_row(settings_of(texts["config.txt"]))
        return {
            "nodes.txt": self._records(texts["nodes.txt"], "NodeName", unmodelled.NODE),
            "partitions.txt": self._records(texts["partitions.txt"], "PartitionName", unmodelled.PARTITION),
            "config.txt": "".join(f"{key:<23} = {value}\n" for key, value in settings.items()),
            "associations.txt": self._table(texts["associations.txt"]),
            "qos.txt": self._table(texts["qos.txt"]),
        }

    def of_row(self, row: Mapping[str, str]) -> dict[str, str]:
        return {field: self._cell(field, value) for field, value in row.items()}

    def _records(self, text: str, first_key: str, known: unmodelled.Known) -> str:
        # Free text can look like further fields, so its lines go before anything is taken for a field.
        text = re.sub(r"^\s+(Reason|Comment|Extra|OS)=.*\n", "", text, flags=re.MULTILINE)
        lines = []
        for _, record in slurm_text.records(text, first_key):
            shown = self.of_row({first_key: record[first_key]} | record)
            # The key of a hidden value stays only where a replay must list it.
            kept = {key: value for key, value in shown.items() if value != HIDDEN or known.left_out(key, record[key])}
            lines.append("\n   ".join(f"{key}={value}" for key, value in kept.items()) + "\n\n")
        return "".join(lines)

    def _table(self, text: str) -> str:
        header, *lines = [line.split("|") for line in text.splitlines()] or [[]]
        if any(len(cells) != len(header) for cells in lines):
            raise SlurmError("sacctmgr printed a row that does not match its header; nothing was saved")
        rows = [self.of_row(dict(zip(header, cells, strict=True))) for cells in lines]
        return "".join("|".join(cells) + "\n" for cells in (header, *(row.values() for row in _reordered(rows))))

    def _without_names(self, field: str, value: str) -> str:
        kind = _KIND_OF_FIELD.get(field)
        if value in ("", "(null)", "N/A", "None assigned"):
            return value
        if kind == "node":
            return ",".join(self._name(kind, host) for host in slurm_text.expand_hosts(value))
        if kind == "feature":
            return re.sub(r"(\*\d+)|[^&|,()\[\]*]+", lambda word: word[1] or self._name("feature", word[0]), value)
        if kind:
            return ",".join(self._name(kind, name) for name in value.split(","))
        if field == "State":
            return value.partition(" by ")[0]  # CANCELLED by a user's number
        if _NAMELESS_FIELD.fullmatch(field):
            return value
        if _RESOURCE_FIELD.fullmatch(field):
            return re.sub(r"(?:^|(?<=,))[A-Za-z][^,=]*", lambda name: self._resource(name[0]), value)
        return value if _NAMELESS_VALUE.fullmatch(value) and not _ADDRESS.fullmatch(field) else HIDDEN

    def _resource(self, name: str) -> str:
        """A licence, say, may be called after its owner."""
        if _COMMON_RESOURCE.fullmatch(name):
            return name
        family, slash, own = name.rpartition("/")
        return family + slash + self._name("resource", own.partition(":")[0])

    def _name(self, kind: str, name: str) -> str:
        # The database has its names in lower case. Only slurm.conf can have partitions that differ in case alone.
        if kind in _ANY_CASE or (kind == "partition" and name not in self._partitions):
            name = name if name == "ALL" else self._spellings.setdefault((kind, name.lower()), name)
        if name in _SLURMS_OWN.get(kind, ()) or (kind == "feature" and name.lower() in self._gpu_types):
            return name
        if (kind, name) not in self.given:
            self.given[kind, name] = self._new_name(kind)
        return self.given[kind, name]

    def _new_name(self, kind: str) -> str:
        if kind == "node":
            self._nodes += 1
            return f"node{self._nodes:05}"
        while (name := f"{kind}_{secrets.token_hex(3)}") in self._taken:
            pass
        self._taken.add(name)
        return name


def _reordered(rows: list[dict[str, str]]) -> list[dict[str, str]]:
    """Slurm lists names by the alphabet, which would give them away. Parents still come before their children."""
    parents = {
        row["Account"]: row.get("Par Name", row.get("ParentName", ""))
        for row in rows
        if "Account" in row and not row["User"]
    }

    def path(account: str) -> tuple[str, ...]:
        return (*path(parents.get(account, "")), account) if account else ()

    return sorted(rows, key=lambda row: (path(row.get("Account", "")), row.get("User", ""), row.get("Name", "")))
