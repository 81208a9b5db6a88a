"""Trajectories: our own files, and the exports for other tools."""
