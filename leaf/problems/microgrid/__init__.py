"""The microgrid: the class, its compiled form, its finisher, and its file reader."""
