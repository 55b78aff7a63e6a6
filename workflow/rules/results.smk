# A table or a figure is flagged `update`, so that the earlier one stays until its successor is complete.


rule stamp_settings:
    """Mark that this run found results out of date. Those depend on the mark, and so are made."""
    output:
        touch(STAMP),
    localrule: True


for study in STUDIES:

    rule:
        name:
            f"aggregate_{study}"
        input:
            shards=plan.shard_files,
            rounds=rounds.end,
            stamp=products.stamp("tables"),
        output:
            [
                update(f"results/{{experiment}}/{file}")
                for file in folder.table_files(study) + folder.export_files(study)
            ],
            summary=update("results/{experiment}/summary.json"),
        log:
            "results/logs/{experiment}/aggregate.log",
        wildcard_constraints:
            experiment=plan.names(study),
        priority: 1
        conda:
            plan.environment
        threads: 1
        resources:
            mem_mb=plan.table_memory,
            runtime=30,
        params:
            experiment=plan.experiment,
            splits=plan.splits,
            code=plan.code,
            made_from=products.key("tables"),
        script:
            "../scripts/aggregate.py"

    rule:
        name:
            f"plot_{study}"
        input:
            [f"results/{{experiment}}/{file}" for file in folder.table_files(study)],
            summaries=["results/{experiment}/summary.json"],
            stamp=products.stamp("figure"),
        output:
            report(
                update(f"results/{{experiment}}/{study}.png"),
                caption="../report/figure.rst",
                category="Figures",
                labels={"experiment": "{experiment}", "study": study},
            ),
            update(f"results/{{experiment}}/{study}.pdf"),
        log:
            "results/logs/{experiment}/plot.log",
        wildcard_constraints:
            experiment=plan.names(study),
        conda:
            plan.environment
        threads: 1
        resources:
            mem_mb=plan.figure_memory,
            runtime=10,
        params:
            study=study,
            title=plan.title,
            figure=plan.figure,
            caption=plan.caption,
            made_from=products.key("figure"),
        script:
            "../scripts/plot.py"
