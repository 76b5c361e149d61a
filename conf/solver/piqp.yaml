_target_: experiments.solvers.qp.Piqp
label: PIQP, kept
colour: "#6699CC"
baseline: true
# The fastest settings found on calibration instances; see docs/benchmark.md.
settings: {}
per_case:
  mpc quadcopter warm: {settings: {preconditioner_iter: 0}}
  mpc tracking: {settings: {kkt_solver: sparse_ldlt_eq_cond, preconditioner_reuse_on_update: true}}
  mpc tracking warm: {settings: {kkt_solver: sparse_ldlt_eq_cond, preconditioner_iter: 0}}
  classes random_qp: {settings: {preconditioner_iter: 0}}
  classes equality_qp: {settings: {kkt_solver: sparse_ldlt_cond}}
