"""The problems that users write: CvxpyProblem, LinearMpc, BlockProblem, and a block's cost."""
