# Subdiffusion from the middle of an interval, until it meets either end.
# The survival has the Laplace transform (1 - sech sqrt(2 r^alpha)) / r, which gives the values claimed here.
# Its tail is m t^-alpha / gamma(1 - alpha), where m = 1 is the mean exit time of ordinary Brownian motion.
strict: true
experiments:
  escape:
    study: moments
    title: Escape from an interval
    equation:
      drift: 0
      diffusion: 1
      x0: 0
      absorbing: {x: [-1, 1]}
    clock: {family: stable, alpha: 0.7}
    times: {start: 0.1, stop: 1000, count: 17, spacing: log}
    step: 1e-2
    endpoint: exact
    paths: 100_000
    fit: {quantity: survival, start: 100}
    theory: {survival: t^-alpha/gamma(1 - alpha)}
    figure: {panels: [survival]}
    expect:
      - {quantity: survival, at: 0.1, value: 0.913079}
      - {quantity: survival, at: 1, value: 0.418493}
      - {quantity: survival, at: 10, value: 0.0757271}
      - {quantity: survival, at: 100, value: 0.0136663}
      - {quantity: exponent, value: -alpha}
