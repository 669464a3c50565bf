"""Cameras and phase shifters: their protocols, the real drivers, the simulated bench and the emulators."""

from .protocols import Camera, CameraInfo, DeviceError, PhaseShifter, ShifterInfo

__all__ = ["Camera", "CameraInfo", "DeviceError", "PhaseShifter", "ShifterInfo"]
