# @package _global_
defaults:
  - /exp: mvee
  - _self_

# The headline with nets from three training seeds. The baseline's times are the main run's.
solvers: [smel_admm]
stop: paper
sizes: [55, 75]
budget: {plateau_instances: 0}
limits: {mvee: 100}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.seed: 0,1,2
