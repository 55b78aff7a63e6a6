format_version: 1
seed: 11
experiments:
  forced:
    study: moments
    title: Physical time
    equation: &forced {drift: sin(t), diffusion: 1, physical_drift: -2*x, x0: 0}
    clock: &slow {family: stable, alpha: 0.7}
    times: {start: 0.25, stop: 1, count: 3, spacing: log}
    step: 0.05
    endpoint: exact
    paths: 300
    samples: 2
    observables: {x_mean_bias: x^4}
    fit: {quantity: mean_square}
    sweep: {stepping: [operational, physical]}
    figure: {panels: [mean_square]}
  boxed:
    study: density
    equation: &boxed {drift: 0, diffusion: 1, x0: 0, reflecting: {x: [-1, null]}, absorbing: {x: [null, 1]}}
    clock: *slow
    times: [1]
    step: 0.05
    paths: 500
    bins: {x: {start: -1, stop: 1, count: 4}}
    expect: {quantity: absorbed, at: 1, above: 0.1}
  averaged:
    study: ergodicity
    equation: *boxed
    clock: *slow
    horizon: 2
    lags: [0.1, 0.5]
    windows: 32
    step: 0.05
    paths: 100
    theory: {tamsd: lag/horizon^(1 - alpha)}
  uniform:
    study: convergence
    equation: *forced
    clock: *slow
    steps: [2^-3, 2^-5]
    reference_step: 2^-9
    error: uniform
    observables: {square: x^2}
    paths: 100
  exit:
    study: moments
    title: The moment of an exit, which a later release corrects
    equation: {variables: [x, T], drift: [1.2, 1], diffusion: [1, 0], x0: 0, absorbing: {x: [-0.8, 0.8]}}
    clock: identity
    times: [8]
    step: 0.25
    paths: 200
    samples: 1
    figure: {panels: [T]}
