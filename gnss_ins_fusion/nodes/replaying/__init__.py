"""The parts of replay."""
