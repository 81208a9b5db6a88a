"""The offline jobs: `run` for one drive, and `batch` for many."""
