# @package _global_
defaults:
  - /exp: entropy
  - _self_

solvers: [ipopt, madnlp, clarabel, split_admm_scaled_only, split_admm_as_written, split_admm, smel_admm, smel_admm_rescaled, smel_admm_unrepaired, leaf]
stop: [paper, paper_text, oracle, native]
only:  # the other protocols give the steps from the paper's algorithm to ours
  paper_text: [ipopt, smel_admm]
  oracle: [ipopt, split_admm, smel_admm, smel_admm_rescaled, smel_admm_unrepaired]
  native: [leaf]
counts:  # the paper runs MadNLP for its Figure 5 alone
  quick:
    entropy: {split_admm_as_written: 2, split_admm_scaled_only: 2}
    m=100: {ipopt: 3, clarabel: 3, split_admm_as_written: 1}
  paper:
    entropy: {split_admm_as_written: 10, split_admm_scaled_only: 10}
limits: {m=1: {madnlp: 0}, m=10: {madnlp: 0}, n=10000: {madnlp: 0}}
