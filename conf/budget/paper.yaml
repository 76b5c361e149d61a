grid: paper
instances: 1000
stop: [oracle, native]
cell_limit_s: 5
min_instances: 5
fast_ms: 20
search_limit_s: 8
case_limit_s: 40
instance_limit_s: 300
calibration_instances: 100
plateau_instances: 20
closed_loop_runs: 5
