# A noisy Duffing oscillator in a double well. Its drift is not one-sided Lipschitz, so the run warns that
# the paper's theorems do not cover it, and goes on to measure the order anyway.
seed: 1
strict: true
experiments:
  duffing_paths:
    title: A Duffing oscillator with traps
    study: paths
    equation: &duffing
      variables: [x, v]
      drift: [v, x - x^3 - gamma*v]
      diffusion: [[0], [sigma]]   # two rows, one Brownian motion
      x0: [1, 0]
      parameters: {gamma: 0.5, sigma: 0.6}
    clock: {family: stable, alpha: 0.8}
    horizon: 200
    step: 1e-3

  duffing_convergence:
    study: convergence
    equation: *duffing
    clock: {family: stable, alpha: 0.8}
    horizon: 2
    steps: [2^-5, 2^-7, 2^-9]
    reference_step: 2^-15
    paths: 1000
    sweep: {endpoint: [grid, exact]}
    expect:
      - {quantity: order_l2, at_least: 0.5}
      - {quantity: order_l2, where: exact, value: 1, tolerance: 0.1, source: "additive noise, so Euler is Milstein"}
