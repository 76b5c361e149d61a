_target_: experiments.solvers.subsample.Subsample
label: Subsample
colour: "#999933"
