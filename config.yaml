# The experiments of Deng and Liu, arXiv:1907.11408. docs/reproduction.md explains the choices.
seed: 1
strict: true
experiments:
  example1_paths:
    title: "Figure 1. Example 4.1: one path of D, E and X"
    study: paths
    equation: {drift: x - x**3, diffusion: x, x0: 1}
    clock: {family: stable, alpha: 0.9, sampling: grid}
    horizon: 1
    step: 1e-6
    paths: 1
    figure: {panels: [subordinator, clock, x]}

  example1_convergence:
    title: "Figure 2. Example 4.1: the strong error at T = 1"
    study: convergence
    equation: {drift: x - x**3, diffusion: x, x0: 1}
    clock: {family: stable, alpha: 0.9, sampling: grid}
    horizon: 1
    steps: [1e-2, 1e-3, 1e-4]
    reference_step: 1e-6
    paths: 200
    figure: {panels: [l1]}
    expect:
      - {quantity: order, value: 0.4996, source: "Deng and Liu, Figure 2"}
      - {quantity: order_l2, at_least: 0.5, source: "Deng and Liu, Theorem 3.2"}

  example2_stability:
    title: "Figure 3. Example 4.2: mean square stability"
    study: moments
    equation: {drift: -x - x**3, diffusion: x, x0: 5}
    clock: {family: stable, alpha: 0.9, sampling: grid}
    times: {start: 0, stop: 10, count: 501}
    step: 1e-3
    paths: 100   # too few to carry a claim, so the exact mean square beside them does
    theory: fokker-planck
    figure: {panels: [mean_square, samples]}
    expect:
      - quantity: mean_square_theory
        at: 10
        value: 0.022692
        tolerance: 5e-7
        source: "The exact mean square, by other finite differences"

  example2_decay:
    title: "Example 4.2: the rate of decay"
    study: decay
    equation: {drift: -x - x**3, diffusion: x, x0: 5}
    clock: {family: stable, alpha: 0.9, sampling: grid}
    times: {start: 1, stop: 1e12, count: 25, spacing: log}
    step: 1e-3
    paths: 10000
    expect:
      - quantity: mean_square
        at: 10
        below: 1
        source: "Deng and Liu, Figure 3: it falls from 25 towards 0"
      - {quantity: exponent, value: -0.9, tolerance: 0.01, source: "Deng and Liu, Theorem 3.6"}
