_target_: experiments.solvers.qoco.Qoco
label: QOCO, kept
colour: "#EE99AA"
baseline: true
# The fastest settings found on calibration instances; see docs/benchmark.md.
settings: {max_ir_iters: 0}
per_case:
  mpc tracking: {settings: {max_ir_iters: 1, ruiz_iters: 3}}
  mpc tracking warm: {settings: {max_ir_iters: 1}}
  mpc norms block=15: {settings: {max_ir_iters: 1, ruiz_iters: 0}}
