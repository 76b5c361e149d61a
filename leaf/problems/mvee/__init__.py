"""The enclosing ellipsoid: the class, its compiled form, and its file reader."""
