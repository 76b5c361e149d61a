_target_: experiments.solvers.highs.Highs
label: HiGHS, kept
colour: "#882255"
baseline: true
settings: {presolve: "off"}
builds:  # each case takes the fastest on calibration instances
  cold: {warm: false}
  from another instance's basis: {warm: true}
