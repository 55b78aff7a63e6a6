# Subdiffusive Black-Scholes: the price stands still for spells whose length is cut off near 1/tempering.
seed: 1
strict: true
experiments:
  black_scholes:
    title: Subdiffusive Black-Scholes on a tempered stable clock
    study: moments
    equation:
      variables: [S]
      drift: 0
      diffusion: σ*S
      x0: 100
      parameters: {σ: 0.3, K: 105}
    clock: {family: tempered-stable, alpha: 0.7, tempering: 1}
    times: {start: 0, stop: 1, count: 101}
    step: 1e-3
    paths: 2e4
    observables:
      call: "max(S - K, 0)"   # a formula with a comma is safest in quotes
      operational_time: s
    expect:
      - {quantity: S_mean, at: 1, value: 100, source: "with no drift, the price is a martingale"}
      - {quantity: operational_time, at: 1, value: 1.628964, source: "E[E(1)], by Laplace inversion"}
