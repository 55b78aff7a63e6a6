# dX = -X dE + X/2 dB(E) + X/2 dÑ(E), from the class for which Chen, Liu and Cai, arXiv:2603.27078, prove that theta
# methods have the weak order 1. That order is published. The equation is our choice, and its two moments are closed
# forms: M(-1) and M(-5/4), with the Mittag-Leffler function M.
seed: 1
strict: true
experiments:
  theta_weak_order:
    title: The weak error of theta methods with compensated jumps
    study: convergence
    equation: &equation
      drift: -x
      diffusion: x/2
      x0: 1
      jumps: [{rate: 2, size: x/2, compensated: true}]
    clock: &clock {family: stable, alpha: 0.5}
    scheme: {name: theta}
    sweep: {scheme.theta: [0, 0.5, 1]}
    steps: [2^-4, 2^-5, 2^-6, 2^-7]
    reference_step: 2^-14
    paths: 4e4
    observables: {mean: x}
    expect: {quantity: mean_order, value: 1, source: "Chen, Liu and Cai, arXiv:2603.27078"}
  theta_moments:
    title: The moments of that equation
    study: moments
    equation: *equation
    clock: *clock
    scheme: theta
    times: {start: 0, stop: 1, count: 21}
    endpoint: exact
    step: 2e-3
    paths: 4e5
    theory: {x_mean: "mittag_leffler(alpha, -t^alpha)", mean_square: "mittag_leffler(alpha, -1.25*t^alpha)"}
    expect:
      - {quantity: x_mean, at: 1, value: "mittag_leffler(alpha, -1)", source: &source a closed form}
      - {quantity: mean_square, at: 1, value: "mittag_leffler(alpha, -1.25)", source: *source}
