_target_: experiments.solvers.mosek.Mosek
label: Mosek
colour: "#999933"
baseline: true
