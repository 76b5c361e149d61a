_target_: experiments.solvers.admm.PaperLoop
label: sMEL-ADMM
colour: "#D55E00"
split: true
learned: true
per_case:
  microgrid: {in_paper: true}
  entropy: {in_paper: true}
  mvee: {in_paper: true}
