_target_: experiments.solvers.scs.KeptScs
label: SCS, kept
colour: "#56B4E9"
baseline: true
# The fastest settings found on calibration instances; see docs/benchmark.md.
settings: {linear_solver: qdldl, acceleration_lookback: 0}
per_case:
  classes:
    builds:  # the fastest penalty is taken for each case
      scale 0.01: {settings: {scale: 0.01}}
      scale 0.1: {settings: {scale: 0.1}}
      scale 1: {settings: {scale: 1.0}}
      scale 10: {settings: {scale: 10.0}}
      scale 100: {settings: {scale: 100.0}}
  scenarios: {settings: {scale: 1.0}}
  mpc: {settings: {scale: 1.0}}
  mpc norms block=6: {margin: 0.001}
  mpc huber block=6: {settings: {normalize: false}}
  mpc quadcopter warm: {settings: {scale: 0.1, acceleration_lookback: 10}}
  mpc lander: {warm: true, margin: 0.001, settings: {scale: 10.0}}
  mpc tracking: {settings: {scale: 10.0}}
  mpc tracking warm: {warm: true, settings: {scale: 10.0}}
  mpc norms block=15: {settings: {normalize: false}}
