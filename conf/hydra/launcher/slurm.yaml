# python -m experiments.run --multirun hydra/launcher=slurm +exp=mvee rho=0.25,0.5 out=sweep
defaults:
  - submitit_slurm

additional_parameters:
  exclusive: true  # a whole node for each job, so that no other job spoils its times
timeout_min: 120
max_num_timeout: 3  # a job at its time limit is requeued this often, and resumes from its rows
submitit_folder: ${out}/logs/%j
