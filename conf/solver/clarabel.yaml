_target_: experiments.solvers.clarabel.Clarabel
label: Clarabel
colour: "#0072B2"
baseline: true
# The fastest settings found on calibration instances; see docs/benchmark.md.
settings:
  iterative_refinement_enable: false
  equilibrate_enable: false
  presolve_enable: false
  chordal_decomposition_enable: false
builds:  # each case takes the faster on calibration instances
  qdldl: {settings: {direct_solve_method: qdldl}}
  faer: {settings: {direct_solve_method: faer}}
per_case:
  mvee m=55: {in_paper: true}
  mvee m=75: {in_paper: true}
  mvee m=5000 d=10: {stops: [native]}
