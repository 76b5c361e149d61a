# @package _global_
name: mpc
problem:
  _target_: experiments.problems.mpc.MpcBenchmark
grid:  # a system; for the masses, their cost and the variables in a block
  quick: [norms6, quadcopter]
  paper: [norms6, norms15, huber6, quadcopter, lander, tracking, quadcopter_warm, tracking_warm]
gaps: [1, 0.1]
solvers: [clarabel_kept, scs_kept, osqp, piqp, daqp, qoco, mel_admm, smel_admm, leaf_exact, leaf]
stop: native
limits:  # the paper's loops have no warm start
  warm: {mel_admm: 0, smel_admm: 0}
