"""Simulated attenuators and other controls."""
