"""The vehicle's speed from OBD-II."""
