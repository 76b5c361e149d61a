"""The dense data of heavy terms, and the exact pass over them. No other module knows the layout.

The data is in lines of CHUNK numbers, one for each atom of a chunk. For each argument, a chunk has
a line for each of the block's variables and then one of offsets. Its last line holds the weights.
"""

from typing import Any

import numpy as np

from leaf.general.atoms.catalogue import differentiate
from leaf.general.program import Heavy
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Indices, Matrix, Vector
from leaf.numerics.jit import kernel

#: A heavy term's atoms are stored and evaluated this many at a time.
CHUNK = 128


def chunks(count: Any) -> Any:
    return -(-count // CHUNK)


def lines_of_chunk(arity: int, width: int) -> int:
    return arity * (width + 1) + 1


def places(arity: int, width: int, atom: Indices, argument: Indices, variable: Indices) -> Indices:
    """Return entries' places in a piece. Variable `width` is 1; argument `arity` is the weight."""
    line = argument * (width + 1) + np.where(argument == arity, 0, variable)
    return (atom // CHUNK * lines_of_chunk(arity, width) + line) * CHUNK + atom % CHUNK


def arguments_of(heavy: Heavy, block: int) -> list[tuple[int, Matrix, Vector]]:
    """Return each piece's kind, its arguments as rows of (coefficients, offset), and weights."""
    own, found = heavy.blocks[block], []
    for piece in heavy.pieces[own.first_piece : own.end_piece]:
        shape = chunks(piece.count), lines_of_chunk(piece.arity, own.width), CHUNK
        data = heavy.data.values[piece.first * CHUNK :][: np.prod(shape)].reshape(shape)
        rows = data[:, :-1].reshape(-1, piece.arity, own.width + 1, CHUNK).transpose(0, 1, 3, 2)
        weights = np.broadcast_to(data[:, -1:], rows.shape[:3])
        found.append((piece.kind, rows.reshape(-1, own.width + 1), weights.ravel()))
    return found


def work_size(heavy: Heavy) -> int:
    return int(heavy.pieces["arity"].max(initial=0) + 1) * CHUNK


@kernel
def exact_pass(heavy: Heavy, block: int, x: Vector, slope: Vector, work: Vector) -> float:
    """Return a block's true cost at x, and write a subgradient."""
    width, total = len(x), 0.0
    data = heavy.data.values.reshape((len(heavy.data.values) // CHUNK, CHUNK))
    la.fill(slope, 0.0)
    for index in range(heavy.blocks[block].first_piece, heavy.blocks[block].end_piece):
        piece = heavy.pieces[index]
        found, arguments = work[:CHUNK], work[CHUNK:][: piece.arity * CHUNK]
        line = piece.first
        for _ in range(0, piece.count, CHUNK):
            for k in range(piece.arity):
                first, argument = line + k * (width + 1), arguments[k * CHUNK : (k + 1) * CHUNK]
                la.copy(data[first + width], argument)
                la.add_transposed(data[first : first + width], x, argument)
            weights = data[line + piece.arity * (width + 1)]
            differentiate(piece, weights, arguments, found)
            total += la.dot(weights, found)
            for k in range(piece.arity):
                first = line + k * (width + 1)
                la.matvec(data[first : first + width], arguments[k * CHUNK :], found)
                la.add_multiple(1.0, found[:width], slope)
            line += piece.arity * (width + 1) + 1
    return total
