"""Scenes, fixtures and helpers that several test folders share."""
