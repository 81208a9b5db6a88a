"""Demos that run the real nodes on simulated input."""
