# Calls in the variance gamma model: Brownian motion with a drift, on a gamma clock that is not inverted.
# The two prices are published: Fang and Oosterlee, SIAM Journal on Scientific Computing 31 (2008), Table 7, as
# public test suites quote it. That the discounted price of the asset has the mean 100 is a closed form.
seed: 1
strict: true
experiments:
  variance_gamma:
    title: A European call in the variance gamma model
    study: moments
    equation:   # x is the logarithm of the price over 100
      physical_drift: r + log(1 - θ*ν - σ^2*ν/2)/ν
      drift: θ
      diffusion: σ
      x0: 0
      parameters: {r: 0.1, σ: 0.12, θ: -0.14, ν: 0.2, K: 90}
    clock: {family: gamma, shape: 1/ν, rate: 1/ν, inverse: false}
    times: {start: 0, stop: 1, count: 11}
    stepping: physical
    step: 0.1
    paths: 4e6
    observables:
      call: "exp(-r*t)*max(100*exp(x) - K, 0)"
      asset: 100*exp(x - r*t)
    figure: {panels: [call]}
    expect:
      - {quantity: call, at: 0.1, value: 10.993703, source: &source "Fang and Oosterlee (2008), Table 7"}
      - {quantity: call, at: 1, value: 19.099355, source: *source}
      - {quantity: asset, at: 1, value: 100, source: a martingale}
