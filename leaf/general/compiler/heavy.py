"""Find a cost's heavy parts: small blocks of variables that carry very many atoms."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from leaf.general.atoms import kinds
from leaf.general.compiler.affine import ONE, Terms, joined
from leaf.general.compiler.roles import Batch, Roles
from leaf.general.program import CHUNK, Lumps, Values
from leaf.numerics.arrays import Indices

MAX_BLOCK = 32
#: An atom is one of many if this many have its variables. A block is heavy if such atoms have this
#: many arguments for each of its variables; below that, splitting was measured to be as fast.
_CROWD, _ROWS_PER_VARIABLE = 8, 24


class Block(NamedTuple):
    columns: Indices
    pieces: list[Batch]


def find_blocks(roles: Roles, given: Sequence[Indices] | None) -> tuple[list[Block], list[Batch]]:
    """Return the heavy blocks, and the costs that are left.

    With `given` blocks, all the atoms that lie in one of them are taken, however few they are.
    """
    lumpable = [batch for batch in roles.costs if batch.kind in kinds.LUMPABLE]
    rest = [batch for batch in roles.costs if batch.kind not in kinds.LUMPABLE]
    if not lumpable:
        return [], rest
    pattern = abs(roles.maps.at_random(roles.size)[0])
    supports = sparse.vstack([sum(pattern[row] for row in b.rows) for b in lumpable], format="csr")
    supports.sort_indices()
    supports.data[:] = 1.0
    counts = [len(batch.partners) for batch in lumpable]
    if given is None:
        # Squares alone make nothing heavy, as the factor takes them exactly.
        loads = np.repeat([len(b.rows) * (b.kind != kinds.SQUARES) for b in lumpable], counts)
        block_of, is_taken = _crowded_blocks(supports, loads)
    else:
        block_of, is_taken = _given_blocks(supports, given)
    owners = np.where(is_taken, block_of[np.append(supports.indices, 0)[supports.indptr[:-1]]], -1)

    blocks = {k: Block(columns, []) for k, columns in _by_label(block_of).items() if k >= 0}
    for batch, owner in zip(lumpable, np.split(owners, np.cumsum(counts)), strict=False):
        for label, members in _by_label(owner).items():
            (rest if label < 0 else blocks[label].pieces).append(batch.where(members))
    return [block for block in blocks.values() if block.pieces], rest


def _by_label(labels: Indices) -> dict[int, Indices]:
    order = np.argsort(labels, kind="stable")
    found, starts = np.unique(labels[order], return_index=True)
    return dict(zip(found.tolist(), np.split(order, starts[1:]), strict=False))


def _crowded_blocks(supports: Any, loads: Indices) -> tuple[Indices, Any]:
    """Return each variable's heavy block or -1, and which atoms belong to one."""
    widths, size = np.diff(supports.indptr), supports.shape[1]
    fingerprints = supports @ np.random.default_rng(0).random(size)
    _, found, crowds = np.unique(fingerprints, return_inverse=True, return_counts=True)
    is_taken = (crowds[found] >= _CROWD) & (widths > 0) & (widths <= MAX_BLOCK)
    if not is_taken.any():
        return np.full(size, -1), is_taken
    distinct = supports[np.flatnonzero(is_taken)[np.unique(found[is_taken], return_index=True)[1]]]
    count, labels = connected_components(distinct.T @ distinct, directed=False)
    owners = labels[supports.indices[supports.indptr[:-1][is_taken]]]
    sizes = np.bincount(labels)
    rows = np.bincount(owners, loads[is_taken], count)
    is_heavy = (sizes <= MAX_BLOCK) & (rows >= _ROWS_PER_VARIABLE * sizes)
    is_taken[is_taken] = is_heavy[owners]
    return np.where(is_heavy[labels], labels, -1), is_taken


def _given_blocks(supports: Any, given: Sequence[Indices]) -> tuple[Indices, Any]:
    block_of = np.full(supports.shape[1], -1)
    for label, columns in enumerate(block for copies in given for block in copies.T):
        block_of[columns] = label if len(columns) <= MAX_BLOCK else -1
    outside = supports @ (block_of < 0)
    block_of[supports.sum(axis=0) == 0] = -1
    return block_of, (outside == 0) & (np.diff(supports.indptr) > 0)


def lay_out_lumps(roles: Roles, blocks: list[Block], first_row: int) -> Lumps:
    """Store each distinct block's data once, as dense chunks of atoms."""
    matrix, offsets = (roles.maps if blocks else roles.maps[:0]).at_random(roles.size)
    known: dict[Any, int] = {}
    table, constants, terms, height = [], [], [], 0
    pieces: list[tuple[int, ...]] = []
    spans: list[tuple[int, int]] = []
    for columns, batches in blocks:
        rows = joined([joined([batch.rows, batch.partners]) for batch in batches])
        own = matrix[rows][:, columns]
        shapes = tuple((b.kind, b.constants, b.rows.shape) for b in batches)
        key = len(columns), shapes, own.toarray().tobytes(), offsets[rows].tobytes()
        if key not in known:
            known[key] = len(spans)
            spans.append((len(pieces), len(pieces) + len(batches)))
            for batch in batches:
                size, count = batch.rows.shape
                chunks = -(-count // CHUNK)
                pieces.append((batch.kind, size, chunks, height))
                constants.append(batch.constants)
                terms.append(_dense_terms(roles, batch, columns, height))
                height += chunks * (size * (len(columns) + 1) + 1)
        table.append((first_row, len(columns), *spans[known[key]], 0))
        first_row += len(columns)
    fields = [joined([one[k] for one in terms], float if k == 3 else np.int64) for k in range(4)]
    return Lumps(
        blocks=np.array(table, np.int64).reshape(-1, 5),
        pieces=np.array(pieces, np.int64).reshape(-1, 4),
        constants=np.array(constants, float).reshape(-1, 3),
        data=Values.from_terms(height * CHUNK, fields[0], fields[2], fields[3]),
    )


def _dense_terms(roles: Roles, batch: Batch, columns: Indices, first: int) -> Terms:
    """Return the batch's terms, with their places in the data as their rows.

    A chunk has, for each argument, a line for each variable and then the offsets; then the weights.
    """
    (size, count), lines = batch.rows.shape, len(columns) + 1
    terms = roles.maps[joined([batch.rows, batch.partners])].terms()
    argument, atom = np.divmod(terms.rows, count)
    line = np.where(terms.columns == ONE, lines - 1, np.searchsorted(columns, terms.columns))
    line = np.where(argument == size, size * lines, argument * lines + line)
    line += first + atom // CHUNK * (size * lines + 1)
    return terms._replace(rows=line * CHUNK + atom % CHUNK)
