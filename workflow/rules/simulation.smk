# A job takes one shard, the paths from `first` up to `stop`, or else several small runs of a sweep.
# They go first, so that the figures are left to fill the cores at the end.


rule generate_clock:
    """Convergence: run the subordinator, and keep only where it passes the horizon."""
    output:
        SHARD % "generate_clock",
    log:
        "results/logs/{experiment}/{key}/generate_clock_{first}-{stop}.log",
    priority: 2
    conda:
        plan.environment
    threads: 1
    resources:
        mem_mb=plan.shard_memory,
        runtime=plan.shard_minutes,
    params:
        tasks=plan.tasks,
        code=plan.code,
    script:
        "../scripts/generate_clock.py"


rule solve_reference:
    """Convergence: solve at the reference step."""
    input:
        SHARD % "generate_clock",
    output:
        SHARD % "solve_reference",
    log:
        "results/logs/{experiment}/{key}/solve_reference_{first}-{stop}.log",
    priority: 2
    conda:
        plan.environment
    threads: 1
    resources:
        mem_mb=plan.shard_memory,
        runtime=plan.shard_minutes,
    params:
        tasks=plan.tasks,
        code=plan.code,
    script:
        "../scripts/solve_reference.py"


rule solve_coarse:
    """Convergence: solve at each coarse step, on the same paths of B and D."""
    input:
        SHARD % "generate_clock",
        SHARD % "solve_reference",
    output:
        SHARD % "solve_coarse",
    log:
        "results/logs/{experiment}/{key}/solve_coarse_{first}-{stop}.log",
    priority: 2
    conda:
        plan.environment
    threads: 1
    resources:
        mem_mb=plan.shard_memory,
        runtime=plan.shard_minutes,
    params:
        tasks=plan.tasks,
        code=plan.code,
    script:
        "../scripts/solve_coarse.py"


rule simulate_paths:
    """The other studies: simulate the paths, and reduce them as far as the study allows."""
    output:
        SHARD % "simulate",
    log:
        "results/logs/{experiment}/{key}/simulate_{first}-{stop}.log",
    priority: 2
    conda:
        plan.environment
    threads: 1
    resources:
        mem_mb=plan.shard_memory,
        runtime=plan.shard_minutes,
    params:
        tasks=plan.tasks,
        code=plan.code,
    script:
        "../scripts/simulate_paths.py"


checkpoint plan_round:
    """With an accuracy: choose the paths that simulate_paths is to add, until there are enough."""
    input:
        rounds=rounds.before(checkpoints),
    output:
        ROUND,
    log:
        "results/logs/{experiment}/rounds-{rounds}/plan_round_{round}.log",
    wildcard_constraints:
        round=r"\d+",
    priority: 2
    conda:
        plan.environment
    threads: 1
    resources:
        mem_mb=plan.table_memory,
        runtime=60,
    params:
        runs=plan.runs_in_rounds,
        shard_paths=plan.given_shard_paths,
        code=plan.code,
    script:
        "../scripts/plan_round.py"


# Snakemake does not ask whether a job's outputs are stale while it awaits a checkpoint. So this one does.
rule end_rounds:
    """With an accuracy: mark that the last round is over."""
    input:
        rounds.last(checkpoints),
    output:
        touch(END_OF_ROUNDS),
    localrule: True
