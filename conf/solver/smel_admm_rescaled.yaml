_target_: experiments.solvers.admm.Unrepaired
label: sMEL-ADMM, our scaling
colour: "#B07040"
slow_on_files: true
learned: true
from_zero: true
stops: [oracle]  # our scaling and our net, and nothing more
