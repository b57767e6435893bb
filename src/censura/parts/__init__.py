"""The parts that a model is chosen from. Their formulas are written once, against `xp`."""
