"""The ValueErrors that have a counterpart among CVXPY's own, and the compiler's signal."""


class RefusedError(ValueError):
    """The problem, or what is asked for it, is of a kind that LEAF does not take."""


class NoBoundError(RefusedError):
    """A proof was asked for, and there is an answer but no bound."""


class NotConvexError(ValueError):
    """The problem is not convex by CVXPY's rules."""


class NoValueError(ValueError):
    """A Parameter has no value."""


class NotParametricError(Exception):
    """The maps are not affine in the Parameters, whose values must therefore be built in."""
