# The subdiffusive Black-Scholes model of Krzyżanowski, Magdziarz and Płociniczak, arXiv:1907.00297.
# The case and its two prices are from a public replication of that paper, not from its own tables. Each price is
# the Black-Scholes price with the maturity E(T), averaged over E(T).
seed: 1
strict: true
experiments:
  black_scholes_prices:
    title: European call and put in the subdiffusive Black-Scholes model
    study: moments
    equation:
      variables: [S]
      drift: r*S
      diffusion: σ*S
      x0: 1
      parameters: {r: 0.05, σ: 0.3, K: 1.1}
    clock: {family: stable, alpha: 0.7}
    times: {start: 0, stop: 1, count: 11}
    scheme: semi-implicit-milstein
    endpoint: exact
    step: 2e-3
    paths: 5e5
    observables:
      call: "exp(-r*s)*max(S - K, 0)"   # interest accrues in operational time
      put: "exp(-r*s)*max(K - S, 0)"
    expect:
      - {quantity: call, at: 1, value: 0.102689, source: &source "a replication of arXiv:1907.00297"}
      - {quantity: put, at: 1, value: 0.144312, source: *source}
