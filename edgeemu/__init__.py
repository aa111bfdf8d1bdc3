"""An emulator for privacy-preserving edge caching."""

__version__ = "0.1.0"
