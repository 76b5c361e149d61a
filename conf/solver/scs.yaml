_target_: experiments.solvers.scs.Scs
label: SCS
colour: "#88CCEE"
baseline: true
slow_on_files: true
# The fastest settings found on calibration instances; see docs/benchmark.md.
settings:
  linear_solver: qdldl
  scale: 1.0
per_case:
  microgrid:
    settings: {scale: 3.0}
  # A scan of every cap would take minutes for each of these instances.
  mvee m=5000 d=10: {stops: [native]}
  entropy n=10000 m=10: {stops: [native]}
  entropy n=1000 m=100:
    stops: [native]
    settings: {scale: 0.3}
  entropy n=10000 m=100:
    stops: [native]
    settings: {scale: 0.3}
