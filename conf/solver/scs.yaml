_target_: experiments.solvers.scs.Scs
label: SCS
colour: "#88CCEE"
# The fastest settings found on calibration instances; see docs/benchmark.md.
settings:
  linear_solver: qdldl
  scale: 1.0
per_case:
  microgrid:
    settings: {scale: 3.0}
  entropy n=1000 m=100:
    settings: {scale: 0.3}
  entropy n=10000 m=100:
    settings: {scale: 0.3}
