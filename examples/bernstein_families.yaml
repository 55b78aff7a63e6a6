# The four Bernstein functions of section 3.2 of Deng and Liu, each given by its formula alone.
# The last is bounded: its D is compound Poisson, and the run says so.
seed: 1
strict: true
experiments:
  bernstein_families:
    title: Brownian motion on four clocks
    study: moments
    equation: {drift: 0, diffusion: 1, x0: 0}
    clock: {family: bernstein, exponent: r^0.5}
    times: {start: 0.1, stop: 10, count: 21, spacing: log}
    step: 1e-3
    paths: 1e4
    sweep:
      clock.exponent:
        - &first r^0.5 * log(1 + r)^0.3
        - &second r^0.8 * log(1 + r)^-0.3
        - &third log(1 + r^0.6)
        - &fourth r^0.6 * (1 + r)^-0.6
    expect:   # E|B(E(t))|^2 = E[E(t)], whose Laplace transform is 1 / (r phi(r))
      - {quantity: mean_square, at: 10, where: *first, value: 6.856301, source: Laplace inversion}
      - {quantity: mean_square, at: 10, where: *second, value: 3.540748, source: Laplace inversion}
      - {quantity: mean_square, at: 10, where: *third, value: 4.945725, source: Laplace inversion}
      - {quantity: mean_square, at: 10, where: *fourth, value: 4.617298, source: Laplace inversion}
