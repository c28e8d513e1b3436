"""A workload on a cluster, checked and ready to run."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints
from soroush_sched.cluster.demands import Demands
from soroush_sched.cluster.events import with_joining
from soroush_sched.cluster.job_classes import JobClasses
from soroush_sched.cluster.pools import Pools
from soroush_sched.cluster.servers import NO_GPU, Cluster, ServerEvent
from soroush_sched.cluster.speeds import Speeds, typical_speeds
from soroush_sched.errors import InputError, OverloadError, unknown_name
from soroush_sched.job_types.throughputs import ThroughputTable
from soroush_sched.policies.protocol import Snapshot, Teams
from soroush_sched.policies.teams import make_teams
from soroush_sched.simulator.settings import Settings
from soroush_sched.traces.generator import MAX_JOBS, Workload
from soroush_sched.traces.trace import Trace


class Scenario:
    """`jobs` holds the jobs that can run. An endless workload is generated further as the run needs it."""

    def __init__(
        self,
        workload: Trace | Workload,
        cluster: Cluster,
        table: ThroughputTable,
        events: Sequence[ServerEvent],
        settings: Settings,
        keep_unrunnable: bool = False,
    ) -> None:
        self._keep_unrunnable = keep_unrunnable
        self.workload, self.cluster, self.table, self.settings = workload, cluster, table, settings
        self.events = sorted(events, key=lambda event: event.time)
        joining = [event.server for event in self.events if event.kind == "join"]
        servers = with_joining(cluster, self.events).servers
        typical = typical_speeds(servers, settings.speeds) if settings.typical_speeds else {}
        job_types = isinstance(workload, Workload) or bool(workload.jobs["steps"].notna().any())
        self._speeds = Speeds(table, [server.gpu_type for server in servers], settings.speeds, typical, job_types)
        if not table.modelled:
            self.table = self._speeds.table  # with any column that only the cluster shows to be a GPU type
        self.pools = Pools(servers, self._speeds.gpu_types)
        self.server_number = {server.name: number for number, server in enumerate(self.pools.servers)}
        for event in self.events:
            if event.server.name not in self.server_number:
                raise InputError(f"events: {unknown_name('server', event.server.name, self.server_number)}")
        self.up_at_first: Flags = np.ones(len(servers), np.bool_)
        self.up_at_first[[self.server_number[server.name] for server in joining]] = False
        self.type_prices = self._type_prices()
        self._pool_prices = np.where(self.type_prices > 0, self.type_prices, 1.0)[self.pools.pool_type]

        self.endless = isinstance(workload, Workload) and workload.num_jobs is None
        self._load(self._first_trace())
        self.classes.warn_of_assumptions()
        self.teams = self._teams()
        # Teams make some shares tiny, and Gavel's order never gets to those.
        self.round_order = settings.round_order or ("priority" if self.teams is None else "owed")

    @property
    def uses_modelled_speeds(self) -> bool:
        return self.table.modelled and bool(self.classes.counts_steps.any())

    def extend(self) -> None:
        assert isinstance(self.workload, Workload)
        if self._loaded >= MAX_JOBS:
            raise OverloadError(f"the window has not finished after {MAX_JOBS:,} arrivals; raise --lam or add GPUs")
        self._load(self.workload.trace(self.table, min(2 * self._loaded, MAX_JOBS)))
        self.teams = self._teams()  # there may be new classes

    def snapshot(
        self,
        classes: Demands,
        jobs: Ints,
        steps_left: Floats,
        now: float,
        running_on: Ints | None = None,
        run_seconds: Floats | float = 0.0,
    ) -> Snapshot:
        job_class = self.classes.of_job[jobs]
        return Snapshot(
            job_numbers=jobs,
            steps_left=steps_left,
            seconds_since_arrival=now - self.arrival[jobs],
            seconds_to_deadline=self.deadline[jobs] - now,
            pools=self.pools.names,
            prices=self._pool_prices,
            classes=classes,
            job_class=job_class,
            teams=self.teams,
            running_on=np.full(len(jobs), -1) if running_on is None else running_on,
            attained_service=run_seconds * classes.need[job_class, 0],
            time_limits=self.time_limit[jobs],
        )

    def _first_trace(self) -> Trace:
        workload, window = self.workload, self.settings.window
        if isinstance(workload, Trace):
            return workload
        if window is not None and window[1] > (workload.num_jobs or MAX_JOBS):  # before any time goes into generating
            raise InputError(
                f"the window ends at job {window[1]:,}, but a generated workload has "
                + (f"at most {MAX_JOBS:,}" if self.endless else f"{workload.num_jobs:,}")
                + "; lower its end"
            )
        if not self.endless:
            return workload.trace(self.table)
        if window is None:
            raise InputError("a generated workload needs an end; give --num-jobs, or a window with -s and -e")
        if workload.lam == 0:
            raise InputError("with a window, jobs keep arriving, so --lam must be above 0; or give --num-jobs")
        return workload.trace(self.table, min(window[1] + 1500, MAX_JOBS))

    def _load(self, trace: Trace) -> None:
        jobs, self._loaded, self.source = trace.jobs, len(trace.jobs), trace.source
        start, end = self.settings.window or (0, len(jobs))
        if end > len(jobs):
            raise InputError(f"the window ends at job {end:,}, but {trace.source} has {len(jobs):,}; lower its end")
        measured = np.zeros(len(jobs), np.bool_)
        measured[start:end] = True
        classes = JobClasses(jobs, self._speeds, self.pools, self.settings.spanning_slowdown)
        obstacles = classes.obstacles()
        runnable = (obstacles == "") | self._keep_unrunnable
        self.skipped = dict(Counter(trace.skipped) + Counter(obstacles[~runnable].tolist()))
        self._teams_of_skipped = jobs["team"][~runnable].unique().tolist()
        if not runnable.all():
            if not self.settings.skip_unrunnable:
                first = int(runnable.argmin())
                raise InputError(
                    f"{trace.source}: {(~runnable).sum():,} of {len(jobs):,} jobs can never run. The first, "
                    f"{jobs['job_id'].iloc[first]!r}, needs {classes.describe(first)} and is {obstacles[first]}; "
                    "use a cluster that has room for it, or leave such jobs out with --skip-unrunnable"
                )
            jobs, measured = jobs[runnable].reset_index(drop=True), measured[runnable]
            classes = JobClasses(jobs, self._speeds, self.pools, self.settings.spanning_slowdown)
        self.jobs, self.classes, self.measured = jobs, classes, measured
        self.arrival: Floats = jobs["arrival"].to_numpy(float)
        self.time_limit: Floats = jobs["time_limit"].to_numpy(float)
        self.deadline: Floats = self.arrival + jobs["slo"].to_numpy(float) * classes.seconds_alone

    def _type_prices(self) -> Floats:
        prices, gpu_types = self.settings.prices, self.pools.gpu_types
        for name in gpu_types:
            if prices and name != NO_GPU and name not in prices:
                raise InputError(f"the prices leave out the cluster's {name!r} GPUs; add {name}=PRICE")
        return np.array([prices.get(name, 0.0) for name in gpu_types])

    def _teams(self) -> Teams | None:
        settings, names = self.settings, self.classes.team_names.tolist()
        try:
            labels = names + self._teams_of_skipped  # a weight for a team with no job left is no mistake
            teams = make_teams(self.classes.team, labels, settings.team_weights, settings.team_policy)
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None
        return teams if settings.teams and (len(names) > 1 or settings.team_policy) else None
