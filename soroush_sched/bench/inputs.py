"""What a benchmark may use besides the package itself."""

from dataclasses import dataclass
from pathlib import Path

from soroush_sched.job_types.modelled import modelled_table
from soroush_sched.job_types.readers import read_throughputs
from soroush_sched.job_types.throughputs import ThroughputTable


@dataclass(frozen=True)
class Inputs:
    reference: Path | None = None  # holds reference/ and data/
    gavel: Path | None = None  # its scheduler/ folder
    gavel_python: str | None = None
    quick: bool = False  # small sizes, to try the benchmark itself; no target applies
    seed: int = 0
    release: Path | None = None  # a checkout of an earlier release, to time side by side

    def table(self) -> ThroughputTable:
        """Gavel's measured throughputs where there is a copy of them."""
        folder = self.gavel or (self.reference and self.reference / "data/gavel")
        return read_throughputs(folder / "simulation_throughputs.json") if folder else modelled_table()

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full
