"""The real datasets with the derived columns that the reference fits use, and those fits."""

from shared_files import skipping

from benchmarks.support import shared_data

reference_fit = skipping(shared_data.reference_fit)
reference_frame = skipping(shared_data.reference_frame)
reference_model = skipping(shared_data.reference_model)
