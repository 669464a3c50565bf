# Everything that goes wrong on a real bench, at once.
simulation:
  piezo:
    gain_error: 15 %
    nonlinearity: -15 %
    hysteresis: 12 %
    creep: 1.5 %
    settling: 18 ms
    tilt: [1 %, -0.5 %]
  sensor:
    bits: 8
    read_noise: 1
    full_well: 8000
    black_level: 6
    gamma: 0.9
  light:
    level: 0.55             # the brightest fringes clip
    visibility: 0.7
    edge: 0.3
    harmonics: [0.12, 0.03]
    flicker: 3 %
  cavity:
    carrier: [2, 1]
    vibration: 3 nm
    tilt_jitter: 3 nm
    drift: 0.5 nm
