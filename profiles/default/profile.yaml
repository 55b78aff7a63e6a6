cores: all
scheduler: greedy
rerun-incomplete: true
show-failed-logs: true
# The logger shows the progress and the summary. Without tcsde there is none, and the Snakefile says so.
__use_yte__: true
__definitions__:
  - from importlib.util import find_spec
?if find_spec("snakemake_logger_plugin_tcsde"):
  logger: tcsde
