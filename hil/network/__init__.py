"""A bench as a network of parts: kinds, wiring, levels and their bound. Pure."""
