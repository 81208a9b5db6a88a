"""Find what is plugged in, measure it, and write the config that starts it."""
