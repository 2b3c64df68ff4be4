"""Simulated RF and DC meters."""
