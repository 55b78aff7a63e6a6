# He, Burov, Metzler and Barkai, Physical Review Letters 101 (2008) 058101.
# Along one path of free subdiffusion the squared displacement grows linearly with the lag, as if it were
# ordinary diffusion, but with a factor that differs from path to path however long the average.
# The breaking reaches their limit as (lag / horizon)^alpha vanishes, so the claim is at the shortest lag.
strict: true
experiments:
  breaking:
    study: ergodicity
    title: Ergodicity breaking
    equation: {drift: 0, diffusion: 1, x0: 0}
    clock: {family: stable, alpha: 0.7}
    sweep: {clock.alpha: [0.5, 0.7]}
    horizon: 100
    lags: [0.03, 0.1, 0.3, 1, 3, 10]
    step: 0.1
    paths: 2000
    theory:
      tamsd: &mean (horizon^(1 + alpha) - lag^(1 + alpha) - (horizon - lag)^(1 + alpha))/gamma(2 + alpha)/(horizon - lag)
      ergodicity_breaking: &limit 2*gamma(1 + alpha)^2/gamma(1 + 2*alpha) - 1
    expect:
      - {quantity: tamsd, at: 1, value: *mean}
      - {quantity: ergodicity_breaking, at: 0.03, value: *limit, source: He et al. 2008}
