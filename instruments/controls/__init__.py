"""Drivers for attenuators and other controls."""
