_target_: experiments.solvers.admm.PaperLoop
label: MEL-ADMM
colour: "#CC6677"
slow_on_files: true
split: false
learned: true
per_case:
  microgrid: {in_paper: true}
