"""The version, in a file that every layer may import."""

__version__ = "0.2.0"
