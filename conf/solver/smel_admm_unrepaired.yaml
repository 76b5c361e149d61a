_target_: experiments.solvers.admm.Unrepaired
label: sMEL-ADMM, unrepaired
colour: "#F0A070"
slow_on_files: true
learned: true
stops: [oracle]  # our scaling and our start, and nothing more
