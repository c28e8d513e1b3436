"""The groups of flags that describe a run. Nothing heavy is imported here."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from soroush_sched.cli import trace_options
from soroush_sched.errors import InputError
from soroush_sched.policies.names import split_names

if TYPE_CHECKING:
    from soroush_sched.cluster.servers import Cluster
    from soroush_sched.traces.generator import Workload
    from soroush_sched.traces.trace import Trace

GAVEL_WINDOW_END = 5000

_GENERATED, _CLUSTER, _FAIRNESS, _MECHANISM = "Generated workload", "Cluster", "Fairness", "Mechanism"


def flag(panel: str | None, help: str, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=panel, show_default=False)


def policy_names(listed: Sequence[str]) -> list[str]:
    """Commas separate names as spaces do."""
    return [name for names in listed for name in split_names(names)]


ClusterSpec = Annotated[
    str | None,
    flag(
        _CLUSTER,
        "V100:P100:K80 counts, a100=16,t4=32, or a file of servers: ours, Slurm's or kubectl's. "
        "Map any CSV as in nodes.csv:gpus=cards.",
        "--cluster",
        "--cluster-spec",
        "-c",
    ),
]
GpusPerServer = Annotated[
    str | None,
    flag(_CLUSTER, "With counts: 4, 4:4:8 or a100=4. By default 8.", "--gpus-per-server", "--num-gpus-per-server"),
]
TraceFile = Annotated[Path | None, flag(None, "A trace in any known format.", "--trace", "--trace-file", "-t")]
OutFolder = Annotated[Path | None, flag(None, "Save the tables and the configuration in this folder.", "--out", "-o")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", hidden=True)]  # Gavel's; progress always shows
Json = Annotated[bool, flag(None, "Print one JSON object instead of a table.", "--json")]
Method = Annotated[str, flag(_FAIRNESS, "exact (the default), priced, aw, aw_paper or another allocator.", "--method")]
Solver = Annotated[str | None, flag(_FAIRNESS, "HIGHS, CLARABEL, ECOS or any solver that cvxpy has.", "--solver")]
Iterations = Annotated[int | None, flag(_FAIRNESS, "The most iterations: 10 for AW, 70 for priced.", "--iterations")]
Alpha = Annotated[float | None, flag(_FAIRNESS, "GB's ratio between bins. By default 2.", "--alpha")]
Bins = Annotated[int | None, flag(_FAIRNESS, "EB's bins: 16, or 5 in eb_paper. In gb_paper it sets alpha.", "--bins")]


@dataclass(frozen=True)
class Reading:
    format: trace_options.TraceFormat = None
    columns: trace_options.Columns = None
    encoding: trace_options.Encoding = None
    decimal: trace_options.Decimal = None
    date_order: trace_options.DateOrder = None
    clip: trace_options.Clip = False

    def read(
        self, path: Path, queue: bool = False, cluster: "Cluster | None" = None, skip_finished: bool = False
    ) -> "Trace":
        from soroush_sched.traces.read import read_trace

        trace = read_trace(path, queue=queue, cluster=cluster, skip_finished=skip_finished, **asdict(self))
        trace_options.report_skipped(trace)
        return trace


@dataclass(frozen=True)
class JobMix:
    """What generated jobs are like, apart from how many there are and when they come."""

    multi_gpu: trace_options.MultiGpu = False
    multi_priority: trace_options.MultiPriority = False
    fixed_duration: trace_options.FixedDuration = None
    slos: trace_options.AssignSlos = False
    steady_state: Annotated[
        bool, flag(_GENERATED, "Start with enough jobs to fill the GPUs.", "--simulate-steady-state", "--steady-state")
    ] = False

    def workload(self, lam: float, num_jobs: int | None, seed: int, cluster: "Cluster") -> "Workload":
        from soroush_sched.traces.generator import Workload

        gpus: dict[str, int] = {}
        for server in cluster.servers if self.steady_state else ():
            gpus[server.gpu_type] = gpus.get(server.gpu_type, 0) + server.gpus
        initial = tuple(gpus[name] for name in sorted(gpus))
        return Workload(
            lam, num_jobs, seed, self.multi_gpu, self.multi_priority, self.fixed_duration, self.slos, initial
        )


@dataclass(frozen=True)
class Window:
    window_start: Annotated[
        int | None, flag(None, "The first job to measure, counting from 0.", "--window-start", "-s")
    ] = None
    window_end: Annotated[
        int | None, flag(None, "Measure the jobs before this one, and stop when they finish.", "--window-end", "-e")
    ] = None

    def over(self, jobs: int | None) -> tuple[int, int] | None:
        """The window for a workload of so many `jobs`. An endless one has Gavel's default."""
        if self == Window() and jobs is not None:
            return None
        default_end = GAVEL_WINDOW_END if jobs is None else jobs
        return self.window_start or 0, default_end if self.window_end is None else self.window_end


@dataclass(frozen=True)
class Sharing:
    """Options that both `allocate` and the simulator take, under the same names."""

    speeds: Annotated[
        str | None,
        flag(
            _CLUSTER, "Relative speeds, as in a100=2,t4=0.5, for jobs and GPU types that the table lacks.", "--speeds"
        ),
    ] = None
    typical_speeds: Annotated[
        bool, flag(_CLUSTER, "Jobs with only a duration run at each GPU's modelled typical speed.", "--typical-speeds")
    ] = False
    spanning_slowdown: Annotated[
        bool, flag(_CLUSTER, "A job on several servers runs at its _unconsolidated speed.", "--spanning-slowdown")
    ] = False
    weights: Annotated[
        str | None, flag(_FAIRNESS, "throughput, as in Gavel, or drf for dominant-resource fairness.", "--weights")
    ] = None
    teams: Annotated[
        bool, flag(_FAIRNESS, "Exact fairness shares between teams first, if jobs have them.", "--teams/--no-teams")
    ] = True
    team_weights: Annotated[str | None, flag(_FAIRNESS, "As in lab=2,lab/vision=3.", "--team-weights")] = None
    team_policy: Annotated[
        str | None, flag(_FAIRNESS, "Within teams: fairness, fifo, or as in vision=fifo.", "--team-policy")
    ] = None
    solver: Solver = None
    iterations: Iterations = None
    alpha: Alpha = None
    bins: Bins = None


@dataclass(frozen=True)
class Running:
    """The simulator's other options, under its own names."""

    mechanism: Annotated[
        str | None,
        flag(_MECHANISM, "rounds (Gavel's, the default), leases or batch. Or name POLICY@MECHANISM.", "--mechanism"),
    ] = None
    lease: Annotated[
        float | None,
        flag(_MECHANISM, "Under leases, the seconds that a job must be owed to displace another.", "--lease"),
    ] = None
    half_life: Annotated[
        float | None,
        flag(_MECHANISM, "Under batch, the seconds in which a team's past use fades by half.", "--half-life"),
    ] = None
    round_length: Annotated[
        float | None,
        flag(_MECHANISM, "Seconds. By default 360.", "--round-length", "--interval", "--time-per-iteration", "-i"),
    ] = None
    round_order: Annotated[
        str | None,
        flag(_MECHANISM, "priority, as in Gavel, or owed, the default with teams, for tiny shares.", "--round-order"),
    ] = None
    policy_interval: Annotated[
        float | None, flag(_MECHANISM, "The least seconds between policy calls. By default 1920.", "--policy-interval")
    ] = None
    allocation_delay: Annotated[
        float | None, flag(_MECHANISM, "Seconds before a new allocation takes effect.", "--allocation-delay")
    ] = None
    preemption_overhead: Annotated[
        float | None, flag(_MECHANISM, "Seconds that a job loses when it resumes or moves.", "--preemption-overhead")
    ] = None
    ideal: Annotated[bool, flag(_MECHANISM, "No rounds: every job runs at exactly its share.", "--ideal")] = False
    prices: Annotated[str | None, flag(_CLUSTER, "Per GPU-hour, as in v100=3.06,k80=0.9.", "--prices")] = None
    skip_unrunnable: Annotated[
        bool, flag(None, "Count and leave out the jobs that can never run.", "--skip-unrunnable")
    ] = False
    max_backlog: Annotated[
        float | None,
        flag(_GENERATED, "Stop as overloaded once jobs want this many times the GPUs. By default 10.", "--max-backlog"),
    ] = None
    timeline_rows: Annotated[
        int | None, flag(_MECHANISM, "The most rows of the saved timeline. By default 100,000.", "--timeline-rows")
    ] = None


@dataclass(frozen=True)
class Setting:
    """One workload on one cluster."""

    trace: TraceFile = None
    lam: trace_options.Lam = None
    num_jobs: trace_options.NumJobs = None
    seed: trace_options.Seed = 0
    cluster: ClusterSpec = None
    gpus_per_server: GpusPerServer = None
    events: Annotated[Path | None, flag(_CLUSTER, "A CSV of servers that fail, return or join.", "--events")] = None
    throughputs: trace_options.Throughputs = None
    verbose: Verbose = False

    def check(self, mix: JobMix, reading: Reading) -> None:
        generated = self.lam is not None or self.num_jobs is not None
        if not self.trace and not generated:
            raise InputError("there is no workload; give a trace with -t, or generate one with --lam or --num-jobs")
        check_one_source(bool(self.trace), generated, mix, reading)


def check_one_source(traced: bool, generated: bool, mix: JobMix, reading: Reading) -> None:
    """Jobs come from a trace or from the generator, and the flags of the other would be ignored."""
    if traced and (generated or mix != JobMix()):
        raise InputError("a trace has its own jobs; drop --trace, or the flags of a generated workload")
    if not traced and reading != Reading():
        raise InputError("--format, --columns and their like describe a trace; give one with --trace")
