# @package _global_
name: programs
problem:
  _target_: experiments.problems.programs.ProgramsBenchmark
grid:
  quick: &all [controller, back_test, rolling_fit, convexification, battery, frontier, correlations, cutting_planes]
  paper: *all
gaps: [0.1]  # of each step; both solvers run with their defaults, which are far tighter
solvers: [clarabel_by_name, leaf_by_name]
stop: native
budget: {plateau_instances: 0}
counts:
  quick: {programs: 1}
  paper: {programs: 10}
