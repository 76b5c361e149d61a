# @package _global_
# python -m experiments.run +exp=mvee +ablation=data, or +exp=scenarios
out: outputs/${name}-data
sizes: ${grid.quick[0]}
solvers: [smel_admm, plain_net_admm]
gaps: [0.1]
instances: 8
stop: oracle
budget:
  plateau_instances: 8
  closed_loop_runs: 0
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.samples: 15,50,150
      model.seed: 0,1,2,3,4
