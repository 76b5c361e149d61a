_target_: experiments.solvers.admm.Unrepaired
label: sMEL-ADMM, unrepaired
colour: "#F0A070"
learned: true
per_case:
  microgrid: {stops: [oracle]}
  entropy: {stops: [oracle]}
  mvee: {stops: [oracle], rho_ratio: 2.0}
