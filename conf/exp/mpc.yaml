# @package _global_
name: mpc
problem:
  _target_: experiments.problems.mpc.MpcBenchmark
grid:  # the stage cost, and the variables in a block
  quick: [norms6, norms15]
  paper: [norms6, norms15, huber6]
gaps: [1, 0.1]
solvers: [clarabel, clarabel_kept, scs, admm_numerical, leaf]
stop: native
