# Space-time fractional diffusion, dX = dL(E): the model of Gorenflo, Mainardi and Vivoli, arXiv:cond-mat/0701126.
# No number here is from a published table. All are closed forms: E cos(k X(t)) = M(-k^a t^alpha), where a is the
# index of L and M is the Mittag-Leffler function, and X(t) has the law of t^(alpha/a) X(1).
seed: 1
strict: true
experiments:
  space_time_fractional:
    title: A Lévy flight of index 1.5 on a stable clock of index 0.5
    study: moments
    equation: {x0: 0, levy: {index: a}, parameters: {a: 1.5}}
    clock: {family: stable, alpha: 0.5}
    times: {start: 0.01, stop: 100, count: 17, spacing: log}
    endpoint: exact
    step: 1   # the coefficient is constant, so any step is exact
    paths: 4e5
    observables: {k1: cos(x), k2: cos(2*x)}
    statistics: {width: "quantile(abs(x), 0.5)"}   # the mean square does not exist
    fit: {quantity: width}
    theory: {k1: "mittag_leffler(alpha, -t^alpha)", k2: "mittag_leffler(alpha, -2^a*t^alpha)"}
    figure: {panels: [k1, k2, width]}
    expect:
      - {quantity: k1, at: 1, value: "mittag_leffler(alpha, -1)", source: &source a closed form}
      - {quantity: k2, at: 1, value: "mittag_leffler(alpha, -2^a)", source: *source}
      - {quantity: exponent, value: alpha/a, source: self-similarity}
