# A mirror tilted to some twenty straight fringes.
simulation:
  cavity:
    mirror: {power: 120 nm, astigmatism_0: 60 nm, coma_x: 40 nm, spherical: 20 nm}
    carrier: [20, 6]
