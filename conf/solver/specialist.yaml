_target_: experiments.solvers.specialist.Specialist
label: Specialist
colour: "#000000"
