"""`soroush-sched slurm steer`: have a live Slurm start jobs in the order of `soroush_exact@batch`."""

import os
import re
import signal
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Annotated, Any

import typer

from soroush_sched.cli.console import tell
from soroush_sched.cli.run_options import flag
from soroush_sched.errors import InputError, RunError

if TYPE_CHECKING:
    from soroush_sched.slurm.commands import Slurm
    from soroush_sched.slurm.steering.journal import Journal
    from soroush_sched.slurm.steering.monitoring import Metrics
    from soroush_sched.slurm.steering.steerer import Steerer

_FAIRNESS, _LIMITS = "Fairness", "Limits"


@dataclass(frozen=True)
class Fairness:
    """Options of the simulator, under its own names."""

    speeds: Annotated[
        str | None, flag(_FAIRNESS, "Relative speeds, as in a100=2,t4=0.5, for jobs of no known type.", "--speeds")
    ] = None
    typical_speeds: Annotated[
        bool, flag(_FAIRNESS, "Jobs of no known type run at each GPU's modelled typical speed.", "--typical-speeds")
    ] = False
    weights: Annotated[
        str | None, flag(_FAIRNESS, "throughput, as in Gavel, or drf for dominant-resource fairness.", "--weights")
    ] = None
    half_life: Annotated[
        float | None, flag(_FAIRNESS, "The seconds in which past use fades by half, as under batch.", "--half-life")
    ] = None


def steer(
    apply: Annotated[bool, flag(None, "Make the changes. Without this, they are only printed.", "--apply")] = False,
    once: Annotated[bool, flag(None, "Run one cycle. Its changes stay until --undo.", "--once")] = False,
    undo: Annotated[bool, flag(None, "Put back all that the journal holds, and stop.", "--undo")] = False,
    state: Annotated[
        Path | None, flag(None, "The journal's folder. By default ~/.local/state/soroush-sched/steer.", "--state")
    ] = None,
    explain: Annotated[
        list[str] | None, flag(None, "Say how this job id or account stands, and stop. May be repeated.", "--explain")
    ] = None,
    metrics: Annotated[
        Path | None,
        flag(None, "Prometheus's text file. With --apply, by default metrics.prom in --state.", "--metrics"),
    ] = None,
    throughputs: Annotated[
        Path | None, flag(_FAIRNESS, "Speeds by job type, found in a job's comment or else its name.", "--throughputs")
    ] = None,
    by_user: Annotated[bool, flag(_FAIRNESS, "Share within an account between its users first.", "--by-user")] = False,
    *,
    fairness: Fairness,
    partition: Annotated[
        list[str] | None, flag(_LIMITS, "Change only jobs in these partitions, as in gpu,long.", "--partition")
    ] = None,
    head: Annotated[int, typer.Option(help="Jobs to steer in each partition.", rich_help_panel=_LIMITS)] = 50,
    max_calls: Annotated[int, typer.Option(help="The most job updates a minute.", rich_help_panel=_LIMITS)] = 120,
    interval: Annotated[float, typer.Option(help="Seconds between cycles.", rich_help_panel=_LIMITS)] = 10.0,
    timeout: Annotated[float, typer.Option(help="Seconds to wait for a command.", rich_help_panel=_LIMITS)] = 60.0,
) -> None:
    """Have Slurm start its pending jobs in the order of soroush_exact@batch. A dry run, unless --apply is given.

    It sets only the SiteFactor and Prefer of jobs that have none, and journals each change first. On Ctrl-C or
    SIGTERM it puts everything back. docs/steering.md is the guide.
    """
    from soroush_sched.checks import check_number, check_whole
    from soroush_sched.files.text import check_writable
    from soroush_sched.job_types.readers import read_throughputs
    from soroush_sched.slurm.commands import Slurm
    from soroush_sched.slurm.steering.changes import Reach
    from soroush_sched.slurm.steering.journal import Journal, sole_use
    from soroush_sched.slurm.steering.monitoring import Metrics
    from soroush_sched.slurm.steering.shares import Terms
    from soroush_sched.slurm.steering.steerer import Steerer

    check_whole("--head", head, 1, 10_000)
    check_whole("--max-calls", max_calls, 1)
    check_number("--interval", interval, 0.0, 1e6, strict=True)
    check_number("--timeout", timeout, 0.0, 1e6, strict=True)
    if explain and (apply or undo):
        raise InputError("--explain changes nothing; leave out --apply and --undo")
    slurm, state = Slurm(timeout), state or _default_state()
    if undo:
        if not state.is_dir():
            tell(f"Nothing to put back: there is no {state}. If steering ran with another --state, give that one")
            return
        with sole_use(state):
            _put_back(slurm, Journal(state))
        return

    terms = Terms(read_throughputs(throughputs) if throughputs else None, by_user, asdict(fairness))
    reach = Reach(head, frozenset(name.strip() for names in partition or () for name in names.split(",")))
    metrics = metrics or (state / "metrics.prom" if apply else None)
    with ExitStack() as locks, _stop_signals() as stopping, _each_warning_once():
        if apply:
            locks.enter_context(sole_use(state))
        if metrics:
            check_writable(metrics.parent, metrics)
        steerer = Steerer(slurm, Journal(state), terms, reach, max_calls, locks if apply else None, stopping)
        try:
            _run(steerer, Metrics(metrics) if metrics else None, None if once or explain else interval, explain)
        finally:
            if apply and not once and (steerer.live or stopping.is_set()):
                _put_back(slurm, steerer.journal)


def _default_state() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "soroush-sched/steer"


@contextmanager
def _stop_signals() -> Iterator[Event]:
    """A signal only asks for a stop, so that it never comes between a change's record and its call."""
    stopping = Event()
    caught = [signal.SIGINT, signal.SIGTERM] + [signal.SIGHUP] * (signal.getsignal(signal.SIGHUP) != signal.SIG_IGN)
    before = {number: signal.signal(number, lambda *_: stopping.set()) for number in caught}
    try:
        yield stopping
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """Every cycle would repeat them, with other counts."""
    show, shown = warnings.showwarning, set()

    def show_new(message: Warning | str, *details: Any, **more: Any) -> None:
        if (kind := re.sub(r"\b\d[\d,]*\b", "", str(message))) not in shown:
            shown.add(kind)
            show(message, *details, **more)

    with warnings.catch_warnings():
        warnings.showwarning = show_new
        yield


def _run(steerer: "Steerer", metrics: "Metrics | None", interval: float | None, explain: list[str] | None) -> None:
    from soroush_sched.cli.slurm_explain import print_changes, print_explanations
    from soroush_sched.slurm.steering.monitoring import log_line

    applying, shown = steerer.locks is not None, None
    while True:
        cycle = steerer.cycle()
        if explain and not cycle.failure:
            print_explanations(steerer, cycle, explain)
        elif not applying and not cycle.failure and cycle.changes != shown:
            print_changes(steerer, cycle)
            shown = cycle.changes
        tell(log_line(cycle, applying))
        try:
            if metrics:
                metrics.write(cycle, len(steerer.journal.claims))
        except InputError as error:
            tell(f"warning: {error}")
        if interval is None and cycle.failure:
            raise RunError(cycle.failure)
        # However slow the controller is, it gets some time to itself.
        if interval is None or steerer.stopping.wait(max(interval - cycle.seconds, interval / 4)):
            return


def _put_back(slurm: "Slurm", journal: "Journal") -> None:
    from soroush_sched.slurm.commands import SlurmError
    from soroush_sched.slurm.steering.steerer import undo

    try:
        jobs, running = undo(slurm, journal)
    except SlurmError as error:
        raise RunError(f"{error}; the journal is kept, so run --undo --state {journal.path.parent} later") from None
    tell(f"Put back {jobs:,} job{'s' * (jobs != 1)}")
    if running:
        tell(
            f"Slurm keeps the Prefer of running jobs ({', '.join(running[:10])}{', ...' * (len(running) > 10)}). "
            "It matters only if one is requeued, and --undo then clears it"
        )
