# A force that is periodic in physical time, and acts only while the particle moves.
# Sokolov and Klafter (arXiv:cond-mat/0606556) showed that the response to it dies out. This case is our own.
# The exact mean is the integral of sin(2 pi u) u^(alpha - 1) / Gamma(alpha) from 0 to t, here by quadrature.
seed: 1
strict: true
experiments:
  periodic_force:
    title: The response to a periodic force dies out
    study: moments
    equation: {drift: sin(2*pi*t), diffusion: 1, x0: 0}
    clock: {family: stable, alpha: 0.7}
    times: {start: 0, stop: 3, count: 61}
    step: 1e-3
    paths: 4e5
    observables: {displacement: x}
    expect:
      - {quantity: x_mean, at: 0.5, value: 0.393019, source: &source the exact mean}
      - {quantity: x_mean, at: 1, value: 0.124564, source: *source}
      - {quantity: x_mean, at: 2.5, value: 0.339123, source: *source}
      - {quantity: x_mean, at: 3, value: 0.158035, source: *source}
      - {quantity: mean_square, at: 1, value: 1.242430, source: the exact second moment}
