rule judge_claims:
    """Set each claim beside the measured value, with a verdict."""
    input:
        plan.tables,
        summaries=plan.summaries,
        stamp=plan.claims_stamp,
    output:
        **CLAIMS,
    log:
        "results/logs/judge_claims.log",
    conda:
        plan.environment
    threads: 1
    resources:
        mem_mb=600,
        runtime=10,
    params:
        claims=plan.claims,
    script:
        "../scripts/judge_claims.py"


rule verify:
    """Fail if a table differs from results/expected/, if a claim fails, or if a result was edited."""
    input:
        plan.targets,
        summaries=plan.summaries,
        markdown=CLAIMS["markdown"],
    log:
        "results/logs/verify.log",
    conda:
        plan.environment
    threads: 1
    resources:
        mem_mb=600,
        runtime=10,
    params:
        claims=plan.claims,
        strict=plan.strict,
        is_paper=plan.is_paper,
        began=plan.began,
        shards=plan.own_shards,
    script:
        "../scripts/verify.py"


rule refresh:
    """Copy the tables, summaries and figures into results/expected/."""
    input:
        plan.targets,
        summaries=plan.summaries,
    log:
        "results/logs/refresh.log",
    conda:
        plan.environment
    threads: 1
    resources:
        mem_mb=600,
        runtime=10,
    script:
        "../scripts/refresh.py"
