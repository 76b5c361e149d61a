# @package _global_
name: hub
problem:
  _target_: experiments.problems.hub.HubBenchmark
  plant: 0  # the seed of the plant
grid:  # the number of units
  quick: [30, 300]
  paper: [30, 100, 300, 1000]
gaps: [0.1, 0.01]
solvers: [clarabel_kept, highs, leaf, split_admm, quadratic_admm, mel_admm, smel_admm]
stop: native
budget: {plateau_instances: 0}
counts:  # every step of the exact loop is 48 solves
  quick: {hub: {split_admm: 3}}
  paper: {hub: 100}
limits: {hub: {split_admm: 10}}
