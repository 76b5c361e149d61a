_target_: experiments.solvers.qp.Daqp
label: DAQP, condensed
colour: "#997700"
baseline: true
# The fastest settings found on calibration instances; see docs/benchmark.md.
settings: {}
warm: true
per_case:
  mpc tracking: {warm: false}
