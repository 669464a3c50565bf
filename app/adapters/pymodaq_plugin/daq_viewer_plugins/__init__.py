"""Detectors, by the dimensions of their data."""
