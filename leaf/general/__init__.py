"""Problems written in CVXPY: their compiler, atoms, engine and bound."""
