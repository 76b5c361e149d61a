"""The convex functions that the general solver knows. `base.Atom` says what each one gives."""
