_target_: experiments.solvers.admm.PaperLoop
label: Split ADMM, closed form
colour: "#AA4499"
split: true
learned: false
per_case:
  mvee: {rho_ratio: 2.0}
