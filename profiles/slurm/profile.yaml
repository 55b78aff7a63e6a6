# Use with --workflow-profile slurm. With --profile, the default profile would cap the cluster's cores.
executor: slurm
jobs: 200
scheduler: greedy
rerun-incomplete: true
show-failed-logs: true
latency-wait: 60
# squeue works on any cluster. sacct hangs where accounting is off.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 10
