"""Space sharing: two jobs on the same GPUs, each slower than alone.

A job gets a route for each kind of partner on each pool, and pays for half of the GPUs there. Affine
constraints make the times agree, kind by kind. Actual partners are matched afterwards, so the graph grows
with jobs × kinds, not with pairs of jobs.
"""

from dataclasses import replace

import numpy as np

from soroush_sched.allocators.model.coupling import Coupling, Offers
from soroush_sched.arrays import Floats, Ints, owners, starts, sum_by, take_ranges
from soroush_sched.cluster.demands import Demands, PairSpeeds, Shares
from soroush_sched.cluster.pool_graph import PoolGraph

NEIGHBOURS = 12
SMALLEST_SHARE = 1e-12


def pool_graph(demands: Demands, weight: Floats, packed: bool = False) -> PoolGraph:
    if packed and demands.pairs is not None and demands.kind is not None and (demands.kind >= 0).any():
        return PackedGraph(demands, weight, demands.kind, demands.pairs)
    return PoolGraph(demands, weight)


def pair_gains(pairs: PairSpeeds) -> Floats:
    """For each two kinds and pool, the sum of their speeds together as fractions of their speeds alone."""
    alone = pairs.alone[:, None, :]
    own = np.divide(pairs.beside, alone, out=np.zeros(pairs.beside.shape), where=alone > 0)
    other = own.transpose(1, 0, 2)
    return np.where((own > 0) & (other > 0), own + other, 0.0)


class PackedGraph(PoolGraph):
    def __init__(self, demands: Demands, weight: Floats, kind: Ints, pairs: PairSpeeds) -> None:
        super().__init__(demands, weight)
        gains = pair_gains(pairs)
        row, partner, pool = self._useful_pairings(kind, gains)
        halved = demands.need[row]
        halved[:, 0] /= 2
        alone_need = demands.need[self._row] * (1 if self._part is None else self._part[:, None])
        entries = [
            np.concatenate(parts)
            for parts in (
                (self._row, row),
                (self._pool, pool),
                (demands.throughput[self._row, self._pool], pairs.beside[kind[row], partner, pool]),
                (alone_need, halved),
                (self._begins_route, np.ones(len(row), np.bool_)),
            )
        ]
        order = np.argsort(entries[0], kind="stable")
        entry_route = np.empty(len(order), np.int64)
        entry_route[order] = np.cumsum(entries[-1][order]) - 1
        in_order: list[np.ndarray] = [entry[order] for entry in entries]
        graph = self._build(weight, *in_order)
        self._alone_routes = entry_route[: len(self._row)][self._begins_route]
        self._paired_routes, self._paired_row = entry_route[len(self._row) :], row

        # A meeting is two kinds on one pool. Side +1 and side -1 must spend the same time there.
        own = kind[row]
        meeting = np.ravel_multi_index((np.minimum(own, partner), np.maximum(own, partner), pool), gains.shape)
        keys, self._meeting = np.unique(meeting, return_inverse=True)
        self._meeting_pool, self._side = keys % gains.shape[2], np.sign(partner - own)
        plain_route = np.zeros(demands.throughput.shape, np.int64)
        plain_route[self._row, self._pool] = entry_route[: len(self._row)]
        rank = np.argsort(np.argsort(-gains.ravel()[keys], kind="stable"))[self._meeting]
        best_first = np.argsort(rank, kind="stable")
        listed = (self._paired_routes, self._side, plain_route[row, pool])
        offers = Offers(starts(np.bincount(rank)), *(column[best_first] for column in listed))
        self.graph = replace(graph, coupling=self._coupling(offers))

    def _useful_pairings(self, kind: Ints, gains: Floats) -> tuple[Ints, Ints, Ints]:
        """Row, partner's kind and pool. With a gain of 1 or less, taking turns does as well as sharing."""
        can_share = np.zeros(self.demands.throughput.shape, np.bool_)
        can_share[self._row, self._pool] = True if self._part is None else self._part == 1
        can_share &= (kind >= 0)[:, None]
        present = np.zeros(gains.shape[1:])
        np.add.at(present, kind, can_share * self.demands.count[:, None])
        others = present - (np.arange(len(present)) == kind[:, None])[:, :, None]
        row, partner, pool = np.nonzero(can_share[:, None, :] & (others > 0) & (gains > 1)[kind])
        return row, partner, pool

    def _coupling(self, offers: Offers) -> Coupling:
        meetings, count = len(self._meeting_pool), self.demands.count[self._paired_row]
        across = np.flatnonzero(self._side)
        # No job is its own partner, so within a kind it needs as much time from others as it takes. Asking
        # that of its nearest neighbours alone keeps the rows short, and loses nothing in a small kind.
        within = np.flatnonzero(self._side == 0)
        within = within[np.argsort(self._meeting[within], kind="stable")]
        start = starts(np.bincount(self._meeting[within], minlength=meetings))
        lone = np.flatnonzero(count[within] == 1)
        first, size = start[self._meeting[within[lone]]], np.diff(start)[self._meeting[within[lone]]]
        term_start = starts(np.minimum(size, NEIGHBOURS + 1))
        row = owners(term_start)
        offset = np.arange(len(row)) - term_start[row]
        member = within[first[row] + (lone[row] - first[row] + offset) % size[row]]
        return Coupling(
            row=np.concatenate([self._meeting[across], meetings + row]),
            route=self._paired_routes[np.concatenate([across, member])],
            coefficient=np.concatenate([(self._side * count)[across], np.where(offset == 0, 1.0, -count[member])]),
            bound=np.zeros(meetings + len(lone)),
            is_equality=np.arange(meetings + len(lone)) < meetings,
            offers=offers,
        )

    def shares(self, rates: Floats, job_row: Ints | None = None) -> Shares:
        alone = super().shares(rates[self._alone_routes], job_row).alone
        job_row = np.arange(len(alone)) if job_row is None else job_row
        used = np.flatnonzero(rates[self._paired_routes] > SMALLEST_SHARE)
        used = used[np.lexsort((self._side[used], self._meeting[used]))]
        row_start = starts(np.bincount(job_row, minlength=len(self.demands.count)))
        start, position = take_ranges(row_start, self._paired_row[used])
        job, entry = np.argsort(job_row, kind="stable")[position], used[owners(start)]
        one, other, meeting, time = _match(self._meeting[entry], rates[self._paired_routes[entry]])
        one, other = job[one], job[other]
        real = (one != other) & (time > SMALLEST_SHARE)
        keys, pair = np.unique(
            (np.minimum(one, other) * len(alone) + np.maximum(one, other))[real], return_inverse=True
        )
        cells = pair * alone.shape[1] + self._meeting_pool[meeting[real]]
        together = sum_by(cells, time[real], len(keys) * alone.shape[1]).reshape(len(keys), alone.shape[1])
        return Shares(alone, np.column_stack(np.divmod(keys, len(alone))), together)


def _match(meeting: Ints, time: Floats) -> tuple[Ints, Ints, Ints, Floats]:
    """Lay each meeting's times end to end, and fold the first half onto the second.

    The halves are the two sides, or within a kind any two halves: no job's time is more than half, so none
    meets itself. Returns the two entries, the meeting and the length of each overlap.
    """
    end = np.cumsum(time)
    first = np.flatnonzero(np.diff(meeting, prepend=-1))
    if len(first) == 0:
        return first, first, first, time
    half = np.add.reduceat(time, first) / 2
    origin, number = (end - time)[first], np.cumsum(np.diff(meeting, prepend=meeting[0]) > 0)
    folded = np.where(end - origin[number] > half[number], end - half[number], end)
    cuts = np.unique(np.concatenate([folded, origin, origin + half]))
    middle, length = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    owner = np.maximum(np.searchsorted(origin, middle) - 1, 0)
    inside = middle < (origin + half)[owner]
    middle, owner = middle[inside], owner[inside]
    one, other = (np.minimum(np.searchsorted(end, point), len(end) - 1) for point in (middle, middle + half[owner]))
    return one, other, meeting[one], length[inside] * (meeting[one] == meeting[other])
