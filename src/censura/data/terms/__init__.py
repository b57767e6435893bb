"""The pieces of the formula language, which `formula` and `design` put together."""
