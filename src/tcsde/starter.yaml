# Run with `tcsde run experiments.yaml`. `tcsde check experiments.yaml` examines it and runs nothing.
seed: 1
strict: true                      # `verify` then needs every claim to hold, and a snapshot from `refresh`
experiments:
  my_convergence:                 # writes to results/my_convergence/
    study: convergence            # or paths, moments, passage, decay, density, ergodicity
    equation: &equation           # dX = physical_drift dt + drift dE + diffusion dB(E); s is E(t)
      drift: -x^3 + a*cos(s)      # a list for a system; quote a formula that has a comma
      diffusion: sigma*x
      x0: 1
      parameters: {a: 1, sigma: 0.5}
    clock: {family: stable, alpha: 0.7}
    horizon: 1
    steps: [2^-5, 2^-7, 2^-9]
    reference_step: 2^-16
    paths: 500
    expect:                       # judged in results/claims.md
      - {quantity: order_l2, at_least: 0.5, source: Theorem 3.2 of Deng and Liu}

  my_moments:
    study: moments
    equation: *equation           # the same as above
    clock: {family: stable, alpha: 0.7}
    times: {start: 0, stop: 10, count: 101}
    observables: {excess: "max(x - 1, 0)"}
    accuracy: {mean_square: 1%, excess: 2e-3}   # the run chooses its steps and paths
    sweep: {clock.alpha: [0.5, 0.7, 0.9]}
