_target_: experiments.solvers.admm.PaperLoop
label: sMEL-ADMM, net in torch
colour: "#F0A070"
split: true
learned: true
interpreted: true  # as a net of your own runs
