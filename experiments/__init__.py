"""The benchmark suite. It depends on `leaf`, and `leaf` never on it."""
