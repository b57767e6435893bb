"""What the groups of benchmarks share. `run.py` says how to write a group."""

from .rows import Missing, Row, duration
from .shared_data import dataset, reference_fit, reference_frame, reference_model, shared_path
from .timing import best_seconds, in_new_process, in_r, peak_megabytes

__all__ = [
    "Missing",
    "Row",
    "best_seconds",
    "dataset",
    "duration",
    "in_new_process",
    "in_r",
    "peak_megabytes",
    "reference_fit",
    "reference_frame",
    "reference_model",
    "shared_path",
]
