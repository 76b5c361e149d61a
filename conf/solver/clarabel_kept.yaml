_target_: experiments.solvers.clarabel.Clarabel
label: Clarabel, kept
colour: "#E69F00"
kept: true
settings:  # as in clarabel.yaml
  iterative_refinement_enable: false
  equilibrate_enable: false
  presolve_enable: false
  chordal_decomposition_enable: false
  direct_solve_method: qdldl
