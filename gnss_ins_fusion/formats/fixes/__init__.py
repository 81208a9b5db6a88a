"""Fixes from positions and velocities that leave things unsaid: a height, their axes, their clock."""
