"""nlpsa inside other programs: PyMoDAQ, Bluesky and pytest. Nothing here loads until its host asks."""
