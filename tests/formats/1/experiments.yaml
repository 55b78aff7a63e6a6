format_version: 1
seed: 11
shard_paths: 300
experiments:
  paths:
    study: paths
    title: Every key of format 1
    equation:
      variables: [x, v]
      drift: [v, -k*x]
      diffusion: [[0, 0], [0.1*v, s]]
      x0: [1, 0]
      parameters: {k: 2}
      calculus: stratonovich
    clock: {family: gamma, shape: 2, rate: 3}
    times: [1, 0.5]
    step: 2^-6
    endpoint: exact
    clock_step: 2^-8
    paths: 2
  errors:
    study: convergence
    equation: &cubic {drift: -x - x**3, diffusion: x, x0: 5}
    clock: {family: stable, alpha: 0.9, sampling: grid}
    horizon: 0.5
    steps: [2e-2, 1e-2]
    reference_step: 1e-3
    seed: 12
    sweep: {scheme: [semi-implicit-milstein, {name: theta, theta: 0.7}, {name: truncated-euler, radius: 3}]}
    expect:
      - {quantity: order, where: semi-implicit-milstein, value: 0.5, tolerance: 0.2, source: text}
      - {quantity: l1, at: 0.01, above: 0, below: 1, at_least: 0, at_most: 1}
  moments:
    study: moments
    equation: *cubic
    clock: identity
    times: {start: 0, stop: 1, count: 3, spacing: linear}
    step: 0.01
    samples: 2
    observables: {size: abs(x)}
    sweep:
      clock:
        - {family: tempered-stable, alpha: 0.7, tempering: 1}
        - {family: geometric-stable, alpha: 0.6}
        - {family: bernstein, exponent: r^0.5 + r}
  decay:
    study: decay
    equation: *cubic
    clock: {family: stable, alpha: 0.5}
    times: {start: 1, stop: 1e6, count: 4, spacing: log}
    step: 0.01
    paths: 500
