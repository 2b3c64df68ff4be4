"""Drivers for RF and DC meters."""
