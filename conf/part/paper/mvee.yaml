# @package _global_
defaults:
  - /exp: mvee
  - _self_

solvers: [mosek, clarabel, split_admm_as_written, split_admm, smel_admm, smel_admm_rescaled, smel_admm_unrepaired, leaf]
stop: [paper, paper_text, oracle, native]
only:  # the other protocols give the steps from the paper's algorithm to ours
  paper_text: [clarabel, smel_admm]
  oracle: [clarabel, split_admm, smel_admm, smel_admm_rescaled, smel_admm_unrepaired]
  native: [leaf]
sizes: [55, 75]
