_target_: experiments.solvers.certified.Leaf
label: LEAF, splitting
colour: "#AA4499"
learned: false
split: true
