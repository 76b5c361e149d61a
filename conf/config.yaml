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
# For each budget and a part of a case's name, fewer instances: {paper: {n=10000: 30, m=1: {scs: 5}}}.
# They do not apply if `instances` is given.
counts: {}
limits: {}  # the like for some solvers, whatever the budget and `instances`: {S=10000: {scs: 1}}
only: {}  # for a protocol, the only solvers that run under it: {native: [leaf]}

sizes: null  # null takes the experiment's grid for the budget
instances: ${budget.instances}
seed: 0  # picks the test instances; training and calibration never depend on it
stop: ${budget.stop}  # paper, paper_text, oracle, native, or a list of them
baseline: null  # the solver that speed-ups are over; null is the fastest whose config says it is one
out: outputs/${name}
cache_dir: null  # for trained models and reference optima; null is the user's cache folder

rho: null  # null is each problem's own
gamma: 1.6  # over-relaxation in the paper's loops
model:  # null is each problem's own
  width: null
  depth: null
  activation: null  # softplus or ramp
  bounded: null  # false trains with no bound on L, as the paper's authors do
  samples: null
  seed: 0
  net:  # a torch module of your own: model.net._target_=my_nets.Net +model.net.width=32
    _target_: null

solver: {}  # overrides of conf/solver/NAME.yaml: +solver.clarabel.settings.equilibrate_enable=true

dataset: null  # paper, for +exp=microgrid on the paper's own two series
dataset_dir: null  # a folder that holds them, which implies dataset=paper; null downloads them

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
  price_path: null
  fill: null

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${out}/.hydra
    subdir: ${hydra.job.num}
  job:
    chdir: false
  callbacks:
    sweep_guard:
      _target_: experiments.run.SweepGuard
  help:
    template: |
      Time LEAF and other solvers to a fixed optimality gap, and write a report.

      usage: python -m experiments.run +exp=NAME [key=value ...]

      experiments
        microgrid   the paper's battery and PV schedule
        entropy     the paper's entropy maximisation
        mvee        the paper's minimum-volume enclosing ellipsoid
        hub         stores at an energy hub, where the prox is a solve and a net pays
        mpc         model predictive control, written in CVXPY
        classes     twelve public classes of problems, written in CVXPY, and two for DC3
        programs    whole CVXPY programs, with only the solver's name changed
        scenarios   control with a cost of very many terms, where a net can pay

      main keys
        budget=paper                 1,000 instances and whole grids; the default is quick
        'sizes=[55,75]'              which cases to run; conf/exp lists each experiment's
        'gaps=[1,0.1]'               the targets, in percent
        'solvers=[leaf,clarabel]'    names from conf/solver
        baseline=clarabel            the solver that speed-ups are over
        stop=native                  each solver's own rule; also paper and oracle
        instances=20 seed=7          how many test instances, and which
        rho=1 model.width=16         the penalty, and the net
        data=FILE                    your own site or points, for microgrid or mvee
        out=FOLDER                   the default is outputs/NAME

      examples
        python -m experiments.run +exp=mvee
        python -m experiments.run +exp=entropy 'solvers=[smel_admm,ipopt]' instances=50
        python -m experiments.run --multirun +exp=mvee rho=0.25,0.5,1 out=sweep

      --cfg job prints every key, and docs/benchmark.md explains them.
