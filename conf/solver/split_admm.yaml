_target_: experiments.solvers.admm.PaperLoop
label: Split ADMM, exact prox
colour: "#AA4499"
split: true
learned: false
