version: 1
wavelength: 532 nm
wedge_factor: 0.5
direction: -1
camera: {driver: genicam, serial: 0022114455, exposure: 2 ms}
shifter: {driver: thorlabs-mdt, port: COM3, axis: x, limits: [0, 75], sensitivity: 20 nm/V}
scan:
  steps: 0, 90, 180, 270, 360 deg
  settle: 20 ms
  zeros: [-1, -1, 0]
calibration: cal.yaml
surface:
  pixel_size: 50 um
  aperture: circle:200,150,120
  trim: 2
  remove: tilt, power
simulation:
  seed: 1
  direction: -1
  piezo: {serial: A, range: [0, 100], start: 10, travel: 2 um, gain_error: 5 %, nonlinearity: 5 %,
          hysteresis: 10 %, creep: 1 %, settling: 5 ms, tilt: [0, 1 %], resolution: 0.01}
  sensor: {shape: [48, 64], bits: 10, read_noise: 1, full_well: 9000, black_level: 4, gamma: 1, rate: 50 Hz}
  light: {level: 0.4, visibility: 0.7, edge: 0.5, harmonics: [0.1], flicker: 1 %}
  cavity: {mirror: {power: 100 nm}, carrier: [5, 0], pupil: 0.8, obstruction: 0.2, vibration: 1 nm,
           vibration_frequency: 30 Hz, tilt_jitter: 1 nm, drift: 0.1 nm}
