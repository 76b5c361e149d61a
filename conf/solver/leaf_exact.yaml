_target_: experiments.solvers.certified.Leaf
label: LEAF, closed form
colour: "#44AA99"
learned: false
