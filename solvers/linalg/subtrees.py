"""Share the columns of a factorisation among threads.

A column needs only those below it in the elimination tree, so disjoint subtrees are independent.
The tree is cut into stages by the work in each column's subtree, and the pieces of a stage are
dealt out. Each column is computed in the same way by whichever thread, so no result depends on how
many there are.
"""

import os
import threading

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridbound.cases.arrays import Ints
from gridbound.solvers.linalg.ldl_pattern import INDEX, Columns, RowEntries
from gridbound.solvers.parallel.pools import cores

# The shares of all work at which a stage ends. Above the last, the tree is a single chain.
STAGE_ENDS = (1 / 32, 1 / 8, 1 / 2)
LEAST_WORK = 500_000  # products of tiles, about 3 ms: with less, starting threads gains nothing
MOST_THREADS = 4  # more would only wait for that chain
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")


def allowed_threads() -> int:
    """One in a worker, since the others have the other cores; else what the environment allows."""
    if threading.current_thread() is not threading.main_thread():
        return 1
    limits = [int(text) for name in THREAD_LIMITS if (text := os.getenv(name, "")).isdecimal()]
    return max(min(cores(), MOST_THREADS, *limits), 1)


def schedule(blocks: Columns, by_row: RowEntries, threads: int) -> list[list[Ints]]:
    """For each stage in turn, the columns of each thread."""
    starts, size = blocks.starts.astype(np.int64), len(blocks.starts) - 1
    products = np.r_[0, np.cumsum(starts[by_row.columns + 1] - by_row.entries)]
    work = np.diff(products[by_row.starts]) + np.diff(starts)
    if threads == 1 or work.sum() < LEAST_WORK:
        return [[np.arange(size, dtype=INDEX)]]

    children = np.flatnonzero(np.diff(starts) > 1)
    parents = blocks.rows[starts[children] + 1]
    in_subtree = work.tolist()
    for child, parent in zip(children.tolist(), parents.tolist(), strict=True):
        in_subtree[parent] += in_subtree[child]
    stage = np.searchsorted(STAGE_ENDS, np.array(in_subtree) / work.sum())
    joined = stage[children] == stage[parents]
    edges = np.ones(joined.sum()), (children[joined], parents[joined])
    piece = connected_components(sparse.csr_array(edges, shape=(size, size)), directed=False)[1]
    return [_dealt(np.flatnonzero(stage == s), piece, work, threads) for s in np.unique(stage)]


def _dealt(columns: Ints, piece: Ints, work: Ints, threads: int) -> list[Ints]:
    """The largest piece first, each to the thread that has least so far."""
    own = np.unique(piece[columns], return_inverse=True)[1]
    sizes, loads = np.bincount(own, work[columns]), np.zeros(threads)
    thread_of = np.empty(len(sizes), dtype=int)
    for each in np.argsort(-sizes):
        thread_of[each] = loads.argmin()
        loads[thread_of[each]] += sizes[each]
    return [columns[thread_of[own] == thread].astype(INDEX) for thread in np.flatnonzero(loads)]
