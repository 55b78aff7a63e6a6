# The example of Straka, Physica A 503 (2018), arXiv:1712.06767: an index that rises from 0.3 to 0.75 around x = 0,
# where a bump of drift pushes to the right. The model is published. The numbers are neither published nor closed
# forms: they are from finite differences on its Fokker-Planck equation, and are rounded to the digits shown.
seed: 1
strict: true
experiments:
  straka:
    title: Straka's example of an index that varies in space
    study: moments
    equation: {drift: exp(-x^2/(2*w^2))/(w*sqrt(2*pi)), diffusion: sqrt(2), x0: 0, parameters: {w: 0.2}}
    clock: {family: stable, alpha: 0.525 + 0.45*atan(x/w)/pi}
    times: {start: 0, stop: 8, count: 17}
    step: 1e-3
    paths: 5e4
    observables: {left: x < 0}
    figure: {panels: [left, x_mean, mean_square]}
    expect:
      - {quantity: left, at: 1, value: 0.3271, source: &source finite differences}
      - {quantity: x_mean, at: 1, value: 0.4596, source: *source}
      - {quantity: mean_square, at: 1, value: 2.2594, source: *source}
      - {quantity: left, at: 8, value: 0.3892, source: *source}
      - {quantity: x_mean, at: 8, value: 0.8864, source: *source}
      - {quantity: mean_square, at: 8, value: 7.9456, source: *source}
