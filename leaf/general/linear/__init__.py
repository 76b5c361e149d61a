"""The linear system behind the projection and the bound: its ordering, factor and solves."""
