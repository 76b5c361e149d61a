_target_: experiments.solvers.clarabel.Clarabel
label: Clarabel, kept
colour: "#E69F00"
baseline: true
kept: true
settings:  # as in clarabel.yaml
  iterative_refinement_enable: false
  equilibrate_enable: false
  presolve_enable: false
  chordal_decomposition_enable: false
  direct_solve_method: qdldl
per_case:
  mpc: {settings: {equilibrate_enable: true}}
  mpc norms block=15: {settings: {equilibrate_enable: false}}
  mpc quadcopter: {settings: {equilibrate_enable: false}}
  mpc quadcopter warm: {settings: {equilibrate_enable: false}}
  scenarios masses block=6 S=10000: {tolerance_per_gap: 0.3, limit_s: 30}
  scenarios masses block=12 S=10000: {tolerance_per_gap: 0.3, limit_s: 30}
  scenarios site block=6 S=10000: {tolerance_per_gap: 0.3, limit_s: 30}
  classes equality_qp n=500: {settings: {direct_solve_method: faer}}
  classes svm features=120: {settings: {direct_solve_method: faer}}
