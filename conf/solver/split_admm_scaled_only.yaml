_target_: experiments.solvers.admm.PaperLoop
label: Split ADMM, the paper's slacks
colour: "#DD88CC"
split: true
learned: false
statement: scaled only  # entropy in its authors' scaling, but with the paper's s = A x
stops: [paper]
