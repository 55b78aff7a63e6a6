rule judge_claims:
    """Set each claim beside the computed value, with a verdict."""
    input:
        products.tables,
        summaries=products.summaries,
        stamp=products.stamp("claims"),
    output:
        **{name: update(file) for name, file in CLAIMS.items()},
    log:
        "results/logs/judge_claims.log",
    localrule: True
    conda:
        plan.environment
    threads: 1
    resources:
        mem_mb=600,
        runtime=10,
    params:
        claims=plan.claims,
        made_from=products.key("claims"),
    script:
        "../scripts/judge_claims.py"


rule verify:
    """Fail if a table differs from results/expected/, if a claim fails, or if a result was edited."""
    input:
        products.targets,
        summaries=products.summaries,
        markdown=CLAIMS["markdown"],
    log:
        "results/logs/verify.log",
    localrule: True
    conda:
        plan.environment
    threads: 1
    resources:
        mem_mb=600,
        runtime=10,
    params:
        claims=plan.claims,
        checks=plan.checks,
        shards=plan.own_shards,
    script:
        "../scripts/verify.py"


rule refresh:
    """Copy the tables, summaries and figures into results/expected/."""
    input:
        products.targets,
        summaries=products.summaries,
    log:
        "results/logs/refresh.log",
    localrule: True
    conda:
        plan.environment
    threads: 1
    resources:
        mem_mb=600,
        runtime=10,
    script:
        "../scripts/refresh.py"
