# @package _global_
name: mvee
problem:
  _target_: experiments.problems.mvee.MveeBenchmark
grid:  # points m
  quick: [55, 75]
  paper: [55, 75]
gaps: [1, 0.1]
solvers: [clarabel, mosek, scs, admm_numerical, admm, mel_admm, split_admm, smel_admm, leaf_exact, leaf, specialist]
