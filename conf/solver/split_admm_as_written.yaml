_target_: experiments.solvers.admm.PaperLoop
label: Split ADMM, unscaled
colour: "#772266"
split: true
learned: false
statement: as written  # in the paper's own variables
stops: [paper]
