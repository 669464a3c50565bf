# A good flat, aligned to less than one fringe.
simulation:
  cavity:
    mirror: {power: 40 nm, astigmatism_0: 15 nm, coma_x: 10 nm, spherical: 6 nm}
    carrier: [0.35, 0.15]
