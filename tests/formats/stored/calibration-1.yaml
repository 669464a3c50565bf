# A phase shifter's calibration, written by `nlpsa calibrate`. Use it with --calibration.
format: nlpsa calibration
version: 1
created: '2026-12-20T01:55:05+00:00'
device:
  driver: simulated
  name: Simulated piezo
  serial: SIM-1
  unit: V
wavelength: 632.8 nm
wedge_factor: 0.5
range: [0.0, 75.0]
settle: 7.9 ms

# Each sigma is one standard uncertainty. Percentages are of the travel over `range`.
figures:
  rad_per_unit: {value: 0.118348, sigma: 4.4e-05}
  nm_per_unit: {value: 5.9596, sigma: 0.0022}
  nonlinearity_percent: {value: 17.055, sigma: 0.025}
  hysteresis_percent: {value: 10.954, sigma: 0.025}
  creep_percent_per_decade: {value: 0.508, sigma: 0.019}
  settling_ms: {value: 7.01, sigma: 0.44}
  repeatability_rad: {value: 0.00137, sigma: 0.00014}
  tilt_right_percent: {value: 3.012, sigma: 0.014}
  tilt_down_percent: {value: 0.006, sigma: 0.014}
  harmonics_percent:
  - {value: 0.0, sigma: 0.032}
  - {value: 0.0, sigma: 0.031}
warnings:
- code: shifter_tilt
  message: 'The mirror tilts as it moves: one edge travels 3.0 % further than the
    centre, so the steps are on target only there. Centre the load on the piezo, or
    balance its actuators.'

# Command and phase in radians, while the command rises from the low end of the range.
rising:
- [0.0, 0.0]
- [1.875, 0.10975]
- [3.75, 0.22146]
- [5.625, 0.33534]
- [7.5, 0.45166]
- [9.375, 0.57069]
- [11.25, 0.69276]
- [13.125, 0.81821]
- [15.0, 0.9474]
- [16.875, 1.0807]
- [18.75, 1.21851]
- [20.625, 1.36124]
- [22.5, 1.50928]
- [24.375, 1.66306]
- [26.25, 1.82297]
- [28.125, 1.98941]
- [30.0, 2.16279]
- [31.875, 2.34347]
- [33.75, 2.53183]
- [35.625, 2.72819]
- [37.5, 2.93287]
- [39.375, 3.14616]
- [41.25, 3.36832]
- [43.125, 3.59956]
- [45.0, 3.84005]
- [46.875, 4.08994]
- [48.75, 4.3493]
- [50.625, 4.61816]
- [52.5, 4.89652]
- [54.375, 5.18428]
- [56.25, 5.4813]
- [58.125, 5.78736]
- [60.0, 6.1022]
- [61.875, 6.42544]
- [63.75, 6.75665]
- [65.625, 7.09532]
- [67.5, 7.44083]
- [69.375, 7.7925]
- [71.25, 8.14955]
- [73.125, 8.51107]
- [75.0, 8.87609]

# The same on the way back.
falling:
- [0.0, -0.00166]
- [1.875, 0.165]
- [3.75, 0.33083]
- [5.625, 0.49677]
- [7.5, 0.66368]
- [9.375, 0.8323]
- [11.25, 1.00332]
- [13.125, 1.17731]
- [15.0, 1.35478]
- [16.875, 1.53614]
- [18.75, 1.72175]
- [20.625, 1.91189]
- [22.5, 2.10675]
- [24.375, 2.30648]
- [26.25, 2.51117]
- [28.125, 2.72084]
- [30.0, 2.93546]
- [31.875, 3.15494]
- [33.75, 3.37916]
- [35.625, 3.60795]
- [37.5, 3.84109]
- [39.375, 4.07834]
- [41.25, 4.3194]
- [43.125, 4.56396]
- [45.0, 4.81169]
- [46.875, 5.06221]
- [48.75, 5.31515]
- [50.625, 5.5701]
- [52.5, 5.82665]
- [54.375, 6.08437]
- [56.25, 6.34284]
- [58.125, 6.60162]
- [60.0, 6.86028]
- [61.875, 7.11839]
- [63.75, 7.37554]
- [65.625, 7.63132]
- [67.5, 7.88532]
- [69.375, 8.13718]
- [71.25, 8.38655]
- [73.125, 8.63308]
- [75.0, 8.87649]

# The rising branch as real scans found it, at their own pace. Scans follow this one.
scan:
- [0.0, 0.0]
- [14.2839, 0.89639]
- [25.9296, 1.79278]
- [35.2927, 2.68918]
- [43.052, 3.58557]
- [49.7254, 4.48196]
- [55.651996332541664, 5.37835]
step_sigma_rad: 0.01
