"""The iterations and their compiled parts. Private: use `leaf.solve` or `leaf.PaperAdmm`."""
