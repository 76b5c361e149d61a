grid: paper
instances: 1000
stop: [oracle, native]
cell_limit_s: 5
min_instances: 3
table_instances: 15
fast_ms: 20
search_limit_s: 4
case_limit_s: 14
instance_limit_s: 300
calibration_instances: 100
calibration_s: 3
plateau_instances: 20
closed_loop_runs: 5
