# Use with --workflow-profile slurm. With --profile, the default profile would cap the cluster's cores.
executor: slurm
jobs: 200
scheduler: greedy
rerun-incomplete: true
show-failed-logs: true
latency-wait: 60
# The Snakefile chooses between sacct and squeue, from what the cluster offers.
slurm-init-seconds-before-status-checks: 10
# The logger shows the progress and the summary. Without tcsde there is none, and the Snakefile says so.
__use_yte__: true
__definitions__:
  - from importlib.util import find_spec
?if find_spec("snakemake_logger_plugin_tcsde"):
  logger: tcsde
