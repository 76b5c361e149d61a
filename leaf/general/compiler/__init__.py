"""From CVXPY expressions to the general form: rewrite, trace, and lay out a Program."""
