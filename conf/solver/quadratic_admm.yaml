_target_: experiments.solvers.quadratic.QuadraticLoop
label: Split ADMM, fitted quadratic
colour: "#44AA99"
