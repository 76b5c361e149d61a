"""Costs written in CVXPY: tracing, the numerical prox, training and solving."""
