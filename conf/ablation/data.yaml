# @package _global_
# python -m experiments.run +exp=mvee +ablation=data
out: outputs/${name}-data
sizes: ${grid.quick[0]}
solvers: [smel_admm, plain_net_admm]
gaps: [0.1]
instances: 60
stop: oracle
budget:
  plateau_instances: 60
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.width: 8,16,32
      model.samples: 15,50,150,500
