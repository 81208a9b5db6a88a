"""What is learned from whole drives: scores, reports, calibration, faults and experiments."""
