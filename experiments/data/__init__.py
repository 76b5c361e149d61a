"""The data that ships with the benchmark."""
