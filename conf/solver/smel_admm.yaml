_target_: experiments.solvers.admm.PaperLoop
label: sMEL-ADMM
colour: "#D55E00"
split: true
learned: true
per_case:
  mvee: {rho_ratio: 2.0}
