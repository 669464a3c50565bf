# A curved mirror that shows a few closed fringes. This is the default bench.
simulation:
  cavity:
    mirror: {power: 450 nm, astigmatism_0: 90 nm, coma_x: 60 nm, spherical: 30 nm}
