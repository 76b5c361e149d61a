_target_: experiments.solvers.certified.Leaf
label: LEAF
colour: "#117733"
learned: true
