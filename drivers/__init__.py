"""Cameras and phase shifters: real, simulated and emulated."""
