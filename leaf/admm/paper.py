"""The paper's two iterations, with the multipliers kept as alpha / rho and beta / rho_v."""

from typing import NamedTuple, Protocol

import numpy as np

from leaf.numerics.arrays import Floats, Vector
from leaf.numerics.callbacks import Callback, call_python
from leaf.numerics.jit import allocating, inlined, kernel
from leaf.numerics.linalg import add_multiple, copy, dot

#: The projection QP stops at this relative residual, or after this many inner steps.
_QP_TOLERANCE, _QP_LIMIT = 1e-7, 2000
_QP_RELAXATION = 1.7


class Steps(Protocol):
    """What the loops ask of a problem: minimise f(z) over a simple set Z and an affine set."""

    def prox(self, nets: Floats, learned: bool, q: Vector, z: Vector, scratch: Floats) -> None:
        """Set z to the prox of f / rho at q."""

    def confine(self, z: Vector) -> None:
        """Project z onto Z."""

    def project(self, v: Vector) -> None:
        """Project v onto the affine set."""


class Method(NamedTuple):
    #: Algorithm 2, or else Algorithm 1.
    split: bool
    gamma: float
    #: rho_v / rho.
    rho_ratio: float
    #: The packed nets. With none, the prox is exact.
    nets: Floats
    #: The address of a `Callback` that takes the place of the prox step, or 0.
    python_prox: int = 0
    #: The penalty of Algorithm 1's projection QP. It must be 1 if `project` holds a part of f.
    inner_penalty: float = 2.0

    def calling(self, callback: Callback | None) -> "Method":
        """Return the method with this prox step. The caller must keep the Callback alive."""
        return self._replace(python_prox=callback.address) if callback else self


class Iterate(NamedTuple):
    """The paper's vectors. Algorithm 1 keeps its projection's warm start in `beta`."""

    q: Vector
    z: Vector
    w: Vector
    v: Vector
    alpha: Vector
    beta: Vector
    #: The net runs in the precision of this space.
    scratch: Floats


@allocating
def zero_iterate(size: int, scratch: Floats) -> Iterate:
    rows = np.zeros((6, size))
    return Iterate(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], scratch)


@kernel
def advance(form: Steps, it: Iterate, method: Method, limit: int, tolerance: float) -> int:
    """Iterate until the residuals fall below `tolerance` times |w|. Returns the steps taken."""
    for iteration in range(1, limit + 1):
        residual = algorithm_2(form, it, method) if method.split else algorithm_1(form, it, method)
        if tolerance > 0 and residual <= tolerance**2 * dot(it.w, it.w):
            return iteration
    return limit


@inlined
def algorithm_1(form: Steps, it: Iterate, method: Method) -> float:
    """Take a step of (MEL-)ADMM, which projects onto all constraints at once."""
    q, z, w, v, alpha, warm, _ = it
    _add(w, alpha, q)
    _prox(form, it, method)
    residual = _relax(z, w, method.gamma)
    copy(z, q)
    add_multiple(-1.0, alpha, q)
    project_onto_both(form, q, warm, w, v, method.inner_penalty)
    return residual + _ascend(alpha, w, z)


@inlined
def algorithm_2(form: Steps, it: Iterate, method: Method) -> float:
    """Take a step of split (sMEL-)ADMM. Both return the sum of their squared residuals."""
    q, z, w, v, alpha, beta, _ = it
    _add(w, alpha, q)
    _prox(form, it, method)
    residual = _relax(z, w, method.gamma)
    _average(z, alpha, v, beta, 1.0 / (1.0 + method.rho_ratio), w)
    form.confine(w)
    _add(w, beta, v)
    form.project(v)
    return residual + _ascend(alpha, w, z) + _ascend(beta, w, v)


@kernel
def _prox(form: Steps, it: Iterate, method: Method) -> None:
    if method.python_prox:
        call_python(method.python_prox, it.q, it.z)
    else:
        form.prox(method.nets, len(method.nets) > 0, it.q, it.z, it.scratch)


@inlined
def _add(x: Vector, y: Vector, out: Vector) -> None:
    for i in range(len(x)):
        out[i] = x[i] + y[i]


@inlined
def _relax(z: Vector, w: Vector, gamma: float) -> float:
    """Over-relax z, and return |z - w|^2 from before that."""
    moved = 0.0
    for i in range(len(z)):
        moved += (z[i] - w[i]) ** 2
        z[i] = gamma * z[i] + (1.0 - gamma) * w[i]
    return moved


@inlined
def _average(z: Vector, alpha: Vector, v: Vector, beta: Vector, share: float, out: Vector) -> None:
    for i in range(len(z)):
        out[i] = share * (z[i] - alpha[i]) + (1.0 - share) * (v[i] - beta[i])


@inlined
def _ascend(multiplier: Vector, w: Vector, other: Vector) -> float:
    """Add w - other to the multiplier, and return its squared length."""
    moved = 0.0
    for i in range(len(w)):
        multiplier[i] += w[i] - other[i]
        moved += (w[i] - other[i]) ** 2
    return moved


@kernel
def project_onto_both(
    form: Steps, point: Vector, warm: Vector, w: Vector, v: Vector, penalty: float
) -> None:
    """Solve the QP min |w - point|^2 over Z and the affine set, by a warm-started splitting."""
    for _ in range(_QP_LIMIT):
        for i in range(len(w)):
            w[i] = (point[i] + penalty * warm[i]) / (1.0 + penalty)
        form.confine(w)
        for i in range(len(w)):
            v[i] = 2.0 * w[i] - warm[i]
        form.project(v)
        difference = size = 0.0
        for i in range(len(w)):
            difference += (v[i] - w[i]) ** 2
            size += w[i] ** 2
            warm[i] += _QP_RELAXATION * (v[i] - w[i])
        if not difference > _QP_TOLERANCE**2 * size:
            return
