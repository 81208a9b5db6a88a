"""What the filter hands out: the pose on earth with its error bound, and the continuous odom frame."""
