# What the theorems of Deng and Liu claim, measured. The verdicts go to results/claims.md.
seed: 1
strict: true
experiments:
  order_half:
    title: "Theorem 3.2: order 1/2 on three stable clocks"
    study: convergence
    equation: &example1 {drift: x - x^3, diffusion: x, x0: 1}
    clock: {family: stable, alpha: 0.9}
    steps: [1e-2, 1e-3, 1e-4]
    reference_step: 1e-6
    paths: 500
    sweep: {clock.alpha: [0.3, 0.6, 0.9]}
    expect: &half {quantity: order_l2, value: 0.5, source: Theorem 3.2}

  order_half_system:
    title: "Theorem 3.2: a non-autonomous system in two dimensions"
    study: convergence
    equation:
      variables: [a, b]
      drift: [-a^3 + b + sin(s), -b^3 - a + cos(2*s)]
      diffusion: [[0.5*b, 0.3*cos(s)], [0.2, 0.5*a]]
      x0: [1, -0.5]
    clock: {family: stable, alpha: 0.7}
    steps: [2^-7, 2^-9, 2^-11]
    reference_step: 2^-18
    paths: 500
    expect: *half

  hoelder_in_time:
    title: "Theorem 3.1: a diffusion that is Hölder in time, with gamma = 1/2"
    study: convergence
    equation:
      drift: 0
      diffusion: >-
        2^(-0/4)*cos(2^0*pi*s) + 2^(-1/4)*cos(2^1*pi*s) + 2^(-2/4)*cos(2^2*pi*s)
        + 2^(-3/4)*cos(2^3*pi*s) + 2^(-4/4)*cos(2^4*pi*s) + 2^(-5/4)*cos(2^5*pi*s)
        + 2^(-6/4)*cos(2^6*pi*s) + 2^(-7/4)*cos(2^7*pi*s) + 2^(-8/4)*cos(2^8*pi*s)
        + 2^(-9/4)*cos(2^9*pi*s) + 2^(-10/4)*cos(2^10*pi*s) + 2^(-11/4)*cos(2^11*pi*s)
        + 2^(-12/4)*cos(2^12*pi*s) + 2^(-13/4)*cos(2^13*pi*s) + 2^(-14/4)*cos(2^14*pi*s)
        + 2^(-15/4)*cos(2^15*pi*s) + 2^(-16/4)*cos(2^16*pi*s) + 2^(-17/4)*cos(2^17*pi*s)
        + 2^(-18/4)*cos(2^18*pi*s) + 2^(-19/4)*cos(2^19*pi*s)
      x0: 0
    clock: identity
    steps: [1e-2, 1e-3, 1e-4]
    reference_step: 1e-6
    paths: 500
    expect:
      - {quantity: order_l2, at_least: 0.25, source: "Theorem 3.1: gamma/2"}
      - {quantity: order_l2, below: 0.5, source: "Theorem 3.1: less than for smooth coefficients"}
      - {quantity: order_l2, value: 0.27, source: Itô's isometry at these steps}

  decay_rates:
    title: "Theorems 3.4 and 3.6: polynomial decay on four families of clocks"
    study: decay
    equation: &example2 {drift: -x - x^3, diffusion: x, x0: 5}
    clock: {family: bernstein, exponent: r^0.5}
    step: 1e-3
    paths: 4000
    sweep:
      clock.exponent:
        - &first r^0.5 * log(1 + r)^0.3
        - &second r^0.8 * log(1 + r)^-0.3
        - &third log(1 + r^0.6)
        - &fourth r^0.6 * (1 + r)^-0.6
    expect:
      - {quantity: exponent, where: *first, value: -0.8, tolerance: 0.01, source: "Theorems 3.4, 3.6: -(α+β)"}
      - {quantity: exponent, where: *second, value: -0.5, tolerance: 0.01, source: "Theorems 3.4, 3.6: -(α-β)"}
      - {quantity: exponent, where: *third, value: -0.6, tolerance: 0.01, source: "Theorems 3.4, 3.6: -α"}
      - {quantity: exponent, where: *fourth, value: -0.6, tolerance: 0.01, source: "Theorems 3.4, 3.6: -α"}

  explicit_euler:
    title: Example 4.2 at h = 0.1, explicit and semi-implicit
    study: moments
    equation: *example2
    clock: {family: stable, alpha: 0.9}
    times: {start: 0, stop: 10, count: 101}
    step: 0.1
    paths: 2e4
    sweep: {scheme: [euler, semi-implicit-euler]}
    expect:
      - {quantity: diverged, where: euler, above: 1e4, source: explicit Euler blows up on most paths}
      - {quantity: diverged, where: semi-implicit-euler, value: 0, source: Theorem 3.6}
      - {quantity: mean_square, where: semi-implicit-euler, at: 10, below: 1, source: Theorem 3.6}

  order_one:
    title: Example 4.1 with the Milstein term and the exact endpoint
    study: convergence
    equation: *example1
    clock: {family: stable, alpha: 0.9}
    scheme: semi-implicit-milstein
    endpoint: exact
    steps: [1e-2, 1e-3, 1e-4]
    reference_step: 1e-6
    paths: 1000
    expect:
      - {quantity: order, value: 1, tolerance: 0.1, source: Milstein's order}
      - {quantity: l1, at: 1e-2, below: 0.004864, source: "a tenth of the paper's method's error, 0.04864"}
