"""The convex functions that the general engine knows: their values, slopes and proxes."""
