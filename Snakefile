import sys

from snakemake.utils import min_version

from tcsde import InputError, SolverError
from tcsde.outputs import folder
from tcsde.pipeline.plan import CLAIMS, SHARD, STAMP
from tcsde.pipeline.session import Session
from tcsde.studies import STUDIES

min_version("9.27")

try:
    session = Session(workflow, config)
except (InputError, SolverError) as error:
    sys.exit(f"tcsde: {error}")
plan = session.plan


onstart:
    session.start()


onsuccess:
    session.succeed()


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
