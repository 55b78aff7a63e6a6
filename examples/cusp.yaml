# The density of free subdiffusion, X = B(E), has a cusp at its start, where Brownian motion's is smooth.
# Near 0 it is t^(-alpha/2) / (sqrt(2) gamma(1 - alpha/2)) - |x| t^-alpha / gamma(1 - alpha).
# A bin gives the mean over its width, so on the cusp |x| is a quarter of that. The other values are by
# Laplace inversion.
strict: true
experiments:
  cusp:
    study: density
    title: The cusp of subdiffusion
    equation: {drift: 0, diffusion: 1, x0: 0}
    clock: {family: stable, alpha: 0.7}
    times: [0.3, 1, 3]
    step: 0.1
    paths: 1_000_000
    bins: {x: {start: -6.025, stop: 6.025, count: 241}}
    expect:
      - quantity: density
        at: {t: 1, x: 0}
        value: t^(-alpha/2)/(sqrt(2)*gamma(1 - alpha/2)) - 0.05/4*t^-alpha/gamma(1 - alpha)
      - {quantity: density, at: {t: 1, x: 0.5}, value: 0.344523}
      - {quantity: density, at: {t: 1, x: 1}, value: 0.206418}
      - {quantity: density, at: {t: 1, x: 2}, value: 0.0548802}
      - {quantity: density, at: {t: 1, x: 3}, value: 0.0103722}
