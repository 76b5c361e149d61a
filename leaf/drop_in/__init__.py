"""LEAF as a solver of CVXPY's, for programs that change nothing but the solver's name."""
