_target_: experiments.solvers.qp.Osqp
label: OSQP, kept
colour: "#882255"
baseline: true
# The fastest settings found on calibration instances; see docs/benchmark.md.
settings: {check_termination: 5}
per_case:
  mpc quadcopter: {margin: 0.01, settings: {rho: 1.0, scaling: 0}}
  mpc quadcopter warm: {margin: 0.01, settings: {rho: 1.0}}
  mpc tracking: {warm: true, settings: {rho: 0.01, alpha: 1.8}}
  mpc tracking warm: {warm: true, settings: {rho: 0.01, alpha: 1.8}}
  classes:
    builds:  # the fastest penalty is taken for each case
      rho 0.01: {settings: {rho: 0.01}}
      rho 0.1: {settings: {rho: 0.1}}
      rho 1: {settings: {rho: 1.0}}
      rho 10: {settings: {rho: 10.0}}
      rho 100: {settings: {rho: 100.0}}
  classes random_qp: {settings: {scaling: 0}}
  classes equality_qp: {settings: {scaling: 0}}
