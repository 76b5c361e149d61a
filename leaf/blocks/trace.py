"""Turn a CVXPY expression into a tape. Every node becomes an affine map of one buffer, which
holds 1, then the block, then the outputs of each non-linear step."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from leaf.blocks import tape
from leaf.numerics.arrays import Matrix, Vector


class Trace:
    """Atoms that the tape lacks are evaluated by CVXPY, block by block."""

    def __init__(self, expression: Any, variables: Sequence[Any]) -> None:
        self._size = sum(variable.size for variable in variables)
        self._length = 1 + self._size
        self._rows: list[Vector] = []
        self._code: list[tuple[int, ...]] = []
        self._constants: list[float] = []
        self.foreign: dict[int, tuple[Any, list[Matrix]]] = {}
        self._penalties: list[Matrix] = []
        #: (offset | matrix) of each atom whose arguments are affine in the block.
        self.atom_arguments: list[Matrix] = []
        edges = np.cumsum([1, *(variable.size for variable in variables)])
        self._known = {
            id(variable): (variable, np.eye(self._length)[start:stop])
            for variable, start, stop in zip(variables, edges, edges[1:], strict=False)
        }
        total = self._trace(expression)
        self._emit(tape.SUM, self._stack([total, *self._penalties]), 1)
        self.maps = self._stack([row[None] for row in self._rows])
        self._program = np.array(self._code, np.int64), np.array(self._constants), self.maps

    def evaluate(self, columns: Matrix) -> Vector:
        buffer = np.empty((self._length, columns.shape[1]))
        buffer[0], buffer[1 : 1 + self._size] = 1.0, columns
        code, constants, maps = self._program
        done = 0
        for step, (node, arguments) in self.foreign.items():
            tape.run(code[done:step], constants[done:step], maps, buffer)
            with np.errstate(all="ignore"):
                blocks = zip(*((m @ buffer[: m.shape[1]]).T for m in arguments), strict=True)
                values = np.transpose([_apply(node, *block) for block in blocks])
            buffer[code[step, 3] :][: node.size], done = values, step
        if done:
            code, constants = code[done:], constants[done:]
        tape.run(code, constants, maps, buffer)
        return buffer[-1]

    def _stack(self, maps: Sequence[Matrix]) -> Matrix:
        out, row = np.zeros((sum(map(len, maps)), self._length)), 0
        for one in maps:
            out[row : (row := row + len(one)), : one.shape[1]] = one
        return out

    def _emit(self, operation: int, inputs: Matrix, outputs: int, constant: Any = 0.0) -> Matrix:
        """Add a step, and return the map that picks its outputs."""
        self._code.append((operation, len(self._rows), len(inputs), self._length, outputs))
        self._constants.append(float(getattr(constant, "value", constant)))
        self._rows.extend(inputs)
        self._length += outputs
        return np.eye(outputs, self._length, self._length - outputs)

    def _trace(self, node: Any) -> Matrix:
        if id(node) not in self._known:  # the node is kept, so that its id is not reused
            self._known[id(node)] = node, self._trace_new(node)
        return self._known[id(node)][1]

    def _trace_new(self, node: Any) -> Matrix:
        if node.is_constant():
            return _flat(node.value)[:, None]
        maps = [self._trace(argument) for argument in node.args]
        stacked = self._stack(maps)
        if node.is_atom_affine() or node.is_affine():
            pieces = np.split(stacked, np.cumsum([len(m) for m in maps])[:-1])
            rows = np.zeros((node.size, self._length))
            rows[:, 0] = _apply(node, *[m[:, 0] for m in pieces])
            for j in np.flatnonzero(stacked[:, 1:].any(axis=0)) + 1:
                rows[:, j] = _apply(node, *[m[:, 0] + m[:, j] for m in pieces]) - rows[:, 0]
            return rows
        if not stacked[:, 1 + self._size :].any():
            self.atom_arguments.append(stacked[:, : 1 + self._size])
        outputs = self._atom(node, maps)
        if outputs is None:
            self.foreign[len(self._code)] = node, maps
            outputs = self._emit(tape.SUM, stacked[:0], node.size)
        for constraint in node._domain():
            if type(constraint).__name__ == "Inequality" and constraint.variables():
                self._penalties.append(self._emit(tape.DOMAIN, self._trace(constraint.expr), 1))
        return outputs

    def _atom(self, node: Any, maps: list[Matrix]) -> Matrix | None:
        """Add the steps for an atom, if the tape has them."""
        name, x, size = type(node).__name__.removesuffix("Approx"), maps[0], node.size
        reductions = {"max": tape.MAX, "min": tape.MIN, "log_sum_exp": tape.LOG_SUM_EXP}
        match name:
            case "abs" | "norm1" if size in (1, len(x)):
                return self._emit(tape.ABS, x, size)
            case "exp":
                return self._emit(tape.EXP, x, size)
            case "huber":
                return self._emit(tape.HUBER, x, size, node.M)
            case "Power":
                return self._emit(tape.POWER, x, size, node.p)
            case "maximum" | "minimum" if all(len(m) in (1, size) for m in maps):
                spread = self._stack([np.broadcast_to(m, (size, m.shape[1])) for m in maps])
                return self._emit(reductions[name[:3]], spread, size)
        if size != 1:
            return None
        match name:
            case "max" | "min" | "log_sum_exp":
                return self._emit(reductions[name], x, 1)
            case "norm_inf":
                return self._emit(tape.MAX, np.vstack([x, -x]), 1)
            case "Pnorm" if node.p > 1:
                x = x if node.p == 2 else self._emit(tape.ABS, x, len(x))
                return self._emit(tape.POWER, self._emit(tape.POWER, x, 1, node.p), 1, 1 / node.p)
            case "quad_over_lin" if node.args[1].is_constant():
                return self._emit(tape.POWER, x, 1, 2) / maps[1][0, 0]
            case "QuadForm" if node.args[1].is_constant():
                values, vectors = np.linalg.eigh(maps[1].reshape(len(x), len(x)))
                return values[None] @ self._emit(tape.POWER, vectors.T @ x, len(x), 2)
        return None


def _flat(value: Any) -> Vector:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value, float).ravel()


def _apply(node: Any, *flat: Vector) -> Vector:
    return _flat(node.numeric([v.reshape(a.shape) for v, a in zip(flat, node.args, strict=True)]))
