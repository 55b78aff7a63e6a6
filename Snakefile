import sys

from snakemake.utils import min_version

min_version("9.27")

try:
    from tcsde.outputs import folder
    from tcsde.pipeline.plan import SHARD
    from tcsde.pipeline.products import CLAIMS, STAMP
    from tcsde.pipeline.schedule import END_OF_ROUNDS, ROUND
    from tcsde.pipeline.session import Session
    from tcsde.studies import STUDIES
except ImportError as error:
    sys.exit(
        f"This workflow needs the tcsde of this folder, installed beside Snakemake ({error}). Install it with "
        "`pip install .` here, or run `make`, which installs into .venv."
    )

# It reads config.yaml from beside this file, unless --configfile or --config gives other experiments.
session = Session(workflow, config)
plan, products, rounds = session.plan, session.products, session.rounds


envvars:
    session.variable,


onstart:
    session.start()


onsuccess:
    session.succeed()


report: "workflow/report/workflow.rst"


rule all:
    default_target: True
    input:
        products.targets,
    localrule: True


include: "workflow/rules/simulation.smk"
include: "workflow/rules/results.smk"
include: "workflow/rules/claims.smk"
