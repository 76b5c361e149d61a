_target_: experiments.solvers.admm.PaperLoop
label: ADMM, exact prox
colour: "#DDCC77"
slow_on_files: true
split: false
learned: false
