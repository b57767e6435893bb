"""Statistics that need no model: descriptions, upper limits, and tests of groups and trends."""
