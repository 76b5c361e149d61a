_target_: experiments.solvers.ipopt.Ipopt
label: IPOPT
colour: "#332288"
baseline: true
# The fastest options found on calibration instances; see docs/benchmark.md.
settings:
  nlp_scaling_method: none
  fast_step_computation: "yes"
  min_refinement_steps: 0
  mumps_mem_percent: 20
  mumps_permuting_scaling: 0
  mumps_scaling: 0
builds:  # each case takes the faster on calibration instances
  cyipopt: {casadi: false}
  casadi: {casadi: true}
per_case:
  microgrid:
    in_paper: true
    settings: {mu_init: 100.0, mumps_pivot_order: 2}
  entropy:
    in_paper: true
    settings:
      mu_init: 1.0e-3
      mumps_pivot_order: 6
      constr_mult_init_max: 0.0
      jac_c_constant: "yes"
      jac_d_constant: "yes"
    builds:
      cyipopt, blocks of 16: {casadi: false, hessian_block: 16, improved: true}
      casadi, blocks of 16: {casadi: true, hessian_block: 16, improved: true}
      casadi, blocks of 32: {casadi: true, hessian_block: 32, improved: true}
