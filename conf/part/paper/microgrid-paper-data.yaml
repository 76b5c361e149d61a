# @package _global_
defaults:
  - /exp: microgrid
  - _self_

solvers: [ipopt, madnlp, clarabel, admm_numerical, admm, mel_admm, split_admm_as_written, split_admm, smel_admm, smel_admm_rescaled, smel_admm_unrepaired, leaf]
stop: [paper, paper_text, oracle, native]
only:  # the other protocols give the steps from the paper's algorithm to ours
  paper_text: [ipopt, smel_admm]
  oracle: [ipopt, split_admm, smel_admm, smel_admm_rescaled, smel_admm_unrepaired]
  native: [leaf]
dataset: paper
counts:  # these are not in the paper's table
  quick: {microgrid: {split_admm_as_written: 1}}
  paper: {microgrid: {clarabel: 100, admm: 100, split_admm_as_written: 10}}
