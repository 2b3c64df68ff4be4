"""Cancelling self-interference in a pair of signals. Pure, and usable alone."""
