# @package _global_
name: entropy
problem:
  _target_: experiments.problems.entropy.EntropyBenchmark
grid:  # outcomes n x constraints m
  quick: [100x1, 100x10, 1000x10, 1000x100]
  paper: [100x1, 100x10, 1000x10, 1000x100, 10000x10, 10000x100]
gaps: [1, 0.1, 0.01]
solvers: [ipopt, madnlp, clarabel, mosek, scs, admm_numerical, admm, mel_admm, split_admm, smel_admm, smel_admm_unrepaired, leaf_exact, leaf, specialist]
