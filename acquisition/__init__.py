"""Scans, the live stream and calibration."""
