_target_: experiments.solvers.by_name.ByName
name: CLARABEL
label: Clarabel
colour: "#0072B2"
baseline: true
stops: [native]
