import sys

from snakemake.utils import min_version

from tcsde import InputError
from tcsde.outputs import folder
from tcsde.pipeline import interpreter
from tcsde.pipeline.plan import CLAIMS, SHARD, STAMP, Plan
from tcsde.studies import STUDIES

min_version("9.27")
interpreter.name_it_safely()

# Files given with --configfile are read again, by a reader that catches what Snakemake's lets through.
# As a module, this workflow sees only the config that it is handed.
try:
    if workflow.modifier.is_main_snakefile():
        plan = Plan(workflow.overwrite_configfiles or [], workflow.config_settings.config or {})
    else:
        plan = Plan([], config)
except InputError as error:
    sys.exit(f"tcsde: {error}")


report: "workflow/report/workflow.rst"


localrules:
    all,
    stamp_settings,
    judge_claims,
    verify,
    refresh,


rule all:
    default_target: True
    input:
        plan.targets,


include: "workflow/rules/simulation.smk"
include: "workflow/rules/results.smk"
include: "workflow/rules/claims.smk"
