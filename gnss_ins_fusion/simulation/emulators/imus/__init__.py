"""The registers of the IMUs."""
