"""The one-shot LPs: GB in `geometric`, and EB in `equi_depth`."""

from soroush_sched.allocators.binners.bins import MOST_BINS, SMALLEST_BIN_WEIGHT, bin_weights
from soroush_sched.allocators.binners.equi_depth import (
    DEFAULT_BINS,
    equi_depth_binner,
    equi_depth_bins,
    multi_bin_binner,
)
from soroush_sched.allocators.binners.geometric import geometric_binner, geometric_boundaries
from soroush_sched.allocators.binners.guess import Estimate, estimate

__all__ = [
    "DEFAULT_BINS",
    "MOST_BINS",
    "SMALLEST_BIN_WEIGHT",
    "Estimate",
    "bin_weights",
    "equi_depth_binner",
    "equi_depth_bins",
    "estimate",
    "geometric_binner",
    "geometric_boundaries",
    "multi_bin_binner",
]
