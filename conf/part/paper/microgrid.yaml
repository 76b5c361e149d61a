# @package _global_
defaults:
  - /exp: microgrid
  - _self_

# SimBench days: a wider test, which also stands in where the paper's series cannot be had.
solvers: [ipopt, admm_numerical, mel_admm, split_admm, smel_admm]
stop: [paper, oracle]
only: {oracle: [ipopt, smel_admm]}
budget: {plateau_instances: 0}
counts:
  quick: {N=96: 4, N=192: 4, microgrid: {admm_numerical: 1, mel_admm: 1}}
  paper: {microgrid: {admm_numerical: 10, mel_admm: 10}}
