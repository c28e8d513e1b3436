"""Gavel's 26 job types, and the CPUs and memory that a job is taken to need when it does not say."""

from typing import NamedTuple

WORKER_COUNTS = (1, 2, 4, 8)


class JobType(NamedTuple):
    name: str
    family: str
    batch_size: int | None
    multi_gpu: bool

    @property
    def worker_counts(self) -> tuple[int, ...]:
        """The sizes at which Gavel runs this type."""
        return WORKER_COUNTS if self.multi_gpu else (1,)


def _family(family: str, batch_sizes: tuple[int, ...], multi_gpu: bool) -> list[JobType]:
    return [JobType(f"{family} (batch size {size})", family, size, multi_gpu) for size in batch_sizes]


JOB_TYPES: tuple[JobType, ...] = (
    *_family("ResNet-18", (16, 32, 64, 128, 256), multi_gpu=True),
    *_family("ResNet-50", (16, 32, 64, 128), multi_gpu=True),
    *_family("Transformer", (16, 32, 64, 128, 256), multi_gpu=True),
    *_family("LM", (5, 10, 20, 40, 80), multi_gpu=True),
    *_family("Recommendation", (512, 1024, 2048, 4096, 8192), multi_gpu=False),
    JobType("A3C", "A3C", None, multi_gpu=False),
    JobType("CycleGAN", "CycleGAN", None, multi_gpu=False),
)
"""In Gavel's order, on which the generator's draws depend."""

# CPUs and GiB for each GPU. These are modelled, not measured: image models decode and augment
# on the CPU, recommenders hold large tables in memory, and A3C runs its environments on the CPU.
_NEEDS_PER_GPU = {
    "ResNet-18": (4.0, 12.0),
    "ResNet-50": (8.0, 32.0),
    "Transformer": (2.0, 16.0),
    "LM": (2.0, 8.0),
    "Recommendation": (4.0, 40.0),
    "A3C": (6.0, 8.0),
    "CycleGAN": (4.0, 16.0),
}
_GENERIC_NEEDS_PER_GPU = (4.0, 16.0)
_CPU_ONLY_NEEDS = (1.0, 4.0)


def default_needs(job_type: str, workers: float) -> tuple[float, float]:
    """Modelled CPUs and GiB of memory for a whole job, in proportion to its GPUs."""
    if workers == 0:
        return _CPU_ONLY_NEEDS
    cpus, memory_gib = _NEEDS_PER_GPU.get(job_type.partition(" (")[0], _GENERIC_NEEDS_PER_GPU)
    return cpus * workers, memory_gib * workers
