# Use with --workflow-profile slurm. With --profile, the default profile would cap the cluster's cores.
executor: slurm
jobs: 200
scheduler: greedy
rerun-incomplete: true
show-failed-logs: true
latency-wait: 60
# The Snakefile chooses between sacct and squeue, from what the cluster offers.
slurm-init-seconds-before-status-checks: 10
