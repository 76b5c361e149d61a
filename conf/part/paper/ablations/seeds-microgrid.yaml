# @package _global_
defaults:
  - /exp: microgrid
  - _self_

# The headline with nets from three training seeds. The baseline's times are the main run's.
solvers: [smel_admm]
stop: paper
dataset: paper
budget: {plateau_instances: 0}
limits: {microgrid: 100}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.seed: 0,1,2
