# Liu, Wang and Zuo, Fluctuation and Noise Letters 24 (2025) 2550036, Table 1.
# The square root of a time-changed CIR process, by implicit Euler on equal steps in t: the order is alpha.
seed: 1
strict: true
experiments:
  liu_wang_zuo:
    title: "Liu, Wang and Zuo's Table 1: the L1 error at T = 1"
    study: convergence
    equation:
      drift: κ/2*((θ - σ^2/(4*κ))/x - x)
      diffusion: σ/2
      x0: 1
      parameters: {κ: 8, θ: 0.125, σ: 0.5}
    clock: {family: stable}
    sweep: {clock.alpha: [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]}
    stepping: physical
    steps: [2^-7, 2^-8, 2^-9, 2^-10]
    reference_step: 2^-13
    paths: 1e4
    # The published slopes are estimates too. They come from 1,000 paths, with which a slope scatters by 0.011 to
    # 0.015, and ours by about 0.004. Three standard errors of the difference make the tolerance 0.05.
    # Their reference is only 8 times finer than the finest step. We use the same, hence `same_reference`.
    expect:
      - &slope
        quantity: order
        where: 0.3
        value: 0.2923
        tolerance: 0.05
        same_reference: true
        source: Liu, Wang and Zuo (2025), Table 1
      - {<<: *slope, where: 0.4, value: 0.4057}
      - {<<: *slope, where: 0.5, value: 0.5002}
      - {<<: *slope, where: 0.6, value: 0.5834}
      - {<<: *slope, where: 0.7, value: 0.6931}
      - {<<: *slope, where: 0.8, value: 0.8086}
      - {<<: *slope, where: 0.9, value: 0.9317}
