_target_: experiments.solvers.certified.Leaf
label: LEAF, quadratic
colour: "#44AA99"
learned: false
