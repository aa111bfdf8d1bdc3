"""TOML and data files in, a checked Scenario out."""
