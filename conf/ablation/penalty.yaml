# @package _global_
# python -m experiments.run +exp=mvee +ablation=penalty
out: outputs/${name}-penalty
sizes: ${grid.quick[0]}
solvers: [split_admm, smel_admm]
gaps: [0.1]
instances: 30
stop: oracle
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      rho: 0.15,0.5,1.5
      gamma: 1.0,1.3,1.6,1.8
