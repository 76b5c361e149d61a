defaults:
  - budget: quick
  - _self_
  - override hydra/job_logging: disabled

# Each of these is set by the experiment (+exp=NAME), and may be overridden.
name: sweep  # stays only for the launcher's files in a sweep over several experiments
problem: null
grid: null
gaps: null  # targets, in percent
solvers: null
limits: {}  # for a part of a case's name, the most instances of some solvers: {S=10000: {scs: 1}}

sizes: null  # null takes the experiment's grid for the budget
instances: ${budget.instances}
seed: 0  # picks the test instances; training and calibration never depend on it
stop: ${budget.stop}  # oracle, native, or a list of both
out: outputs/${name}
cache_dir: null  # for trained models and reference optima; null is the user's cache folder

rho: null  # null is each problem's own
gamma: 1.6  # over-relaxation in the paper's loops
model:
  width: null
  depth: 1
  samples: null
  seed: 0

solver: {}  # overrides of conf/solver/NAME.yaml: +solver.clarabel.settings.equilibrate_enable=true

dataset: null  # paper, for +exp=microgrid on the paper's own two series
dataset_dir: null  # a folder that holds them; null downloads them into the cache

data: null  # a CSV file of your own, for +exp=microgrid or +exp=mvee
csv:  # how to read it; see docs/own-data.md
  load_column: null
  pv_column: null
  time_column: null
  unit: null
  step_h: null
  day_first: null
  columns: null
  decimal: null
  encoding: null
  sheet: null
  energy_rate_column: null
  export_rate_column: null
  pv_path: null
  no_pv: null
  pv_kwp: null
  cumulative: null
  start: null
  end: null
  per_day: null

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${out}/.hydra
    subdir: ${hydra.job.num}
  job:
    chdir: false
