"""Measures a point against the Program's own numbers."""
