"""Running and measuring: the runner, its worker, the protocols, and what a run keeps."""
