_target_: experiments.solvers.admm.PaperLoop
label: ADMM, closed form
colour: "#DDCC77"
split: false
learned: false
