_target_: experiments.solvers.casadi.Casadi
label: MadNLP
colour: "#555599"
plugin: madnlp
settings: {}  # never run by us, so nothing is tuned
