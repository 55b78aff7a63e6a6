rule stamp_settings:
    """Mark which settings and code a table or a figure is to be made from, and drop the earlier mark."""
    output:
        STAMP,
    log:
        "results/logs/.stamps/{target}/{key}.log",
    conda:
        plan.environment
    threads: 1
    resources:
        mem_mb=10,
        runtime=1,
    shell:
        'rm -f -- "$(dirname -- {output:q})"/* && touch -- {output:q} {log:q}'


for study in STUDIES:

    rule:
        name:
            f"aggregate_{study}"
        input:
            shards=plan.shard_files,
            stamp=plan.table_stamp,
        output:
            [
                f"results/{{experiment}}/{file}"
                for file in folder.table_files(study) + folder.export_files(study)
            ],
            summary="results/{experiment}/summary.json",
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
            runs=plan.runs,
            splits=plan.splits,
            code=plan.code,
        script:
            "../scripts/aggregate.py"

    rule:
        name:
            f"plot_{study}"
        input:
            [f"results/{{experiment}}/{file}" for file in folder.table_files(study)],
            summary="results/{experiment}/summary.json",
            stamp=plan.figure_stamp,
        output:
            report(
                f"results/{{experiment}}/{study}.png",
                caption="../report/figure.rst",
                category="Figures",
                labels={"experiment": "{experiment}", "study": study},
            ),
            f"results/{{experiment}}/{study}.pdf",
        log:
            "results/logs/{experiment}/plot.log",
        wildcard_constraints:
            experiment=plan.names(study),
        conda:
            plan.environment
        threads: 1
        resources:
            mem_mb=plan.table_memory,
            runtime=10,
        params:
            study=study,
            title=plan.title,
            figure=plan.figure,
            caption=plan.caption,
        script:
            "../scripts/plot.py"
