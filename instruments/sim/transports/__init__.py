"""The servers and wire protocols of the simulated instruments."""
