_target_: experiments.solvers.numerical.NumericalAdmm
label: ADMM, numerical prox
colour: "#888888"
slow_on_files: true
per_case:
  microgrid: {in_paper: true}
