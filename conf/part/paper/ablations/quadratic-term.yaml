# @package _global_
# Table I adds a quadratic term to the net of a strongly convex cost. The paper runs no such cost.
name: strongly-convex
problem:
  _target_: experiments.problems.strongly_convex.SmoothedMaxima
  declared: true
sizes: [20]
gaps: [0.1]
solvers: [smel_admm]
stop: paper
instances: 10
model: {width: 8}
budget: {plateau_instances: 0}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      problem.declared: true,false
      model.seed: 0,1,2,3,4
