"""Text tables of timed numbers: CSV files and RTKLIB solutions."""
