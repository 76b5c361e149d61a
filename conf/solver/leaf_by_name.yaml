_target_: experiments.solvers.by_name.ByName
name: LEAF
label: LEAF
colour: "#117733"
stops: [native]
