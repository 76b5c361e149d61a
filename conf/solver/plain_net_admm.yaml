_target_: experiments.solvers.plain_net.PlainNetAdmm
label: Split ADMM, plain net
colour: "#661100"
