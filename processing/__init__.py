"""Arrays in, arrays out: algorithm design, steps, demodulation, unwrapping and surfaces."""
