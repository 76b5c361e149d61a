"""Maximum entropy: the class, its compiled form, and its finisher."""
