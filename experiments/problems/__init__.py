"""The benchmark problems: instances, formulations for the baselines, and scoring."""
