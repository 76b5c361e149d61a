"""Numba's set-up, and the arithmetic that compiled code shares."""
