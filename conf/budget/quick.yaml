grid: quick
instances: 10
stop: oracle
# A solver leaves a case once its timed solves add up to cell_limit_s, unless it has done fewer
# than min_instances or its median solve is under fast_ms.
cell_limit_s: 30
min_instances: 3
fast_ms: 20
# Whatever these limits say, the solvers of the paper's tables get this many under its protocol.
table_instances: 0
# It also leaves once its work there, searches included, has taken search_limit_s. A case ends
# case_limit_s after its first min_instances.
search_limit_s: 8
case_limit_s: 300
# All of one solver's work on one instance, searches included. An overrun is killed.
instance_limit_s: 120
calibration_instances: 30
calibration_s: 5  # no further calibration instance is taken after this
plateau_instances: 3
closed_loop_runs: 1
