"""Plan the factorisation of `ldl_kernels.py` once, for every matrix with the same pattern.

The singles go first, in the order given. Eliminating one links all the blocks that it reaches, and
the blocks follow in the minimum-degree order of that graph. For a network it is the graph of its
buses, so nothing larger is ever ordered.
"""

from dataclasses import dataclass

import numpy as np
import qdldl
from scipy import sparse

from gridbound.cases.arrays import Ints
from gridbound.solvers.linalg.ldl_pattern import (
    INDEX,
    Columns,
    FactorLayout,
    RowEntries,
    by_rows,
    filled,
    find_entries,
    find_targets,
)
from gridbound.solvers.linalg.tiles import AREA, SIDE

# A single that reaches more unknowns is not local, as a sum over all units is not. Condensing it
# would fill the matrix. Those of a branch with a free tap reach about 20.
WIDEST_SINGLE = 64


@dataclass(frozen=True)
class LdlPlan:
    """The pattern of the factors.

    Attributes:
        singles: Their columns, whose rows are the matrix's own unknowns.
        targets: The slots that condensing them changes, in turn.
        members: The unknowns of the blocks, in the order of their columns.
        blocks: Those columns, of tiles; `by_row` has the same by rows.
        first_tile: The slot at which the tiles begin.
        slots: That of each of the matrix's entries.
    """

    singles: Columns
    targets: Ints
    members: Ints
    blocks: Columns
    by_row: RowEntries
    first_tile: int
    slots: Ints


def plan_ldl(rows: Ints, columns: Ints, singles: Ints, blocks: Ints) -> LdlPlan | None:
    """For entries in either triangle, or None if the singles are not local.

    Each unknown is one of the `singles`, or in a row of `blocks`, which has four columns.
    """
    order = np.concatenate([singles, blocks.ravel()], dtype=INDEX, casting="unsafe")
    number = np.empty(len(order), INDEX)
    number[order] = np.arange(len(order))
    rows, columns = number[rows], number[columns]
    rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
    count, is_single = len(singles), columns < len(singles)
    condensed = filled(_pattern(rows[is_single], columns[is_single], (len(order), count)))
    below = np.diff(condensed.starts).astype(np.int64) - 1
    if below.max(initial=0) > WIDEST_SINGLE:
        return None

    near, far = ((index[~is_single] - count) // SIDE for index in (rows, columns))
    graph = _pattern(near, far, (len(blocks), len(blocks))) + _links(condensed, len(blocks))
    graph = (graph + graph.T).tocsr()
    block_order = _minimum_degree(graph)
    tiled = filled(sparse.tril(graph[block_order][:, block_order], format="csr"))

    first_tile = AREA * (len(condensed.rows) // AREA + 1)  # so that tiles start on cache lines
    layout = FactorLayout(condensed, tiled, np.argsort(block_order).astype(INDEX), first_tile)
    slots, targets = np.empty(len(rows), INDEX), np.empty(below @ (below + 1) // 2, INDEX)
    find_entries(layout, rows, columns, slots)
    find_targets(layout, targets)
    return LdlPlan(
        singles=condensed._replace(rows=order[condensed.rows]),
        targets=targets,
        members=blocks[block_order].ravel(),
        blocks=tiled,
        by_row=by_rows(tiled),
        first_tile=first_tile,
        slots=slots,
    )


def _minimum_degree(graph: sparse.csr_array) -> Ints:
    """By AMD. Unlike SuperLU's order it keeps each subtree together, and so in the cache."""
    # QDLDL has that order only with its factors, so give it a matrix that needs no pivoting.
    dominant = sparse.diags_array(np.diff(graph.indptr) + 1.0) - graph.astype(float)
    return qdldl.Solver(dominant.tocsc()).factors()[2].astype(np.int64)


def _pattern(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    places = rows.astype(np.int32), columns.astype(np.int32)
    return sparse.csr_array((np.ones(len(rows), bool), places), shape=shape)


def _links(condensed: Columns, blocks: int) -> sparse.csr_array:
    """The pairs of blocks that one single reaches."""
    starts, rows = condensed
    count = len(starts) - 1
    single, in_block = np.repeat(np.arange(count, dtype=INDEX), np.diff(starts)), rows >= count
    reached = _pattern(single[in_block], (rows[in_block] - count) // SIDE, (count, blocks))
    return reached.T @ reached
