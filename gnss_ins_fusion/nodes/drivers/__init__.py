"""What the driver nodes share."""
