_target_: experiments.solvers.admm.Unrepaired
label: sMEL-ADMM, unrepaired
colour: "#F0A070"
learned: true
per_case:
  microgrid: {in_paper: true, stops: [oracle]}
  entropy: {in_paper: true, stops: [oracle]}
  mvee: {in_paper: true, stops: [oracle], rho_ratio: 2.0}
