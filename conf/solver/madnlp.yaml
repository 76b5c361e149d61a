_target_: experiments.solvers.madnlp.MadNlp
label: MadNLP
colour: "#555599"
baseline: true
slow_on_files: true
julia: julia  # the program to run
project: null  # a Julia environment that has MadNLP; null is Julia's default, or JULIA_PROJECT
plugin: null  # a plug-in of CasADi's to run in place of Julia
# The fastest options found on calibration instances; see docs/benchmark.md.
settings:
  print_level: ERROR
  nlp_scaling: false
  bound_relax_factor: 0.0  # or its points would break their bounds
builds:  # each case takes the fastest on calibration instances
  mumps: {settings: {linear_solver: MumpsSolver}}
  umfpack: {settings: {linear_solver: UmfpackSolver}}
  ldl: {settings: {linear_solver: LDLSolver}}
per_case:
  microgrid:
    in_paper: true
    settings: {mu_init: 100.0}
  entropy:
    settings: {mu_init: 1.0e-3, jacobian_constant: true, dual_initialized: true}
