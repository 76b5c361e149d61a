_target_: experiments.solvers.clarabel.Clarabel
label: Clarabel
colour: "#0072B2"
# The fastest settings found on calibration instances; see docs/benchmark.md.
settings:
  iterative_refinement_enable: false
  equilibrate_enable: false
  presolve_enable: false
  chordal_decomposition_enable: false
  direct_solve_method: qdldl
per_case:
  mvee m=55: {in_paper: true}
  mvee m=75: {in_paper: true}
  entropy n=10000 m=100:
    settings: {direct_solve_method: faer}
  mvee m=5000 d=10: {stops: [native]}
