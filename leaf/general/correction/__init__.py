"""Correct a solver's multipliers until the check accepts them. Nothing here decides a status.

They leave a residual in the dual equation. One least-squares solve moves it onto the rows that can
take it: for MPC with bounded inputs, that is the backward pass through the dynamics. Multipliers
that this has pushed out of their domains are then brought back, and the two steps are repeated.
"""
