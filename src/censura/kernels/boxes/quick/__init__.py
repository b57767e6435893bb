"""The quick route to a box's probability, for modest tolerances and without gradients."""
