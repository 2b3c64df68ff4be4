"""A full-duplex link: a far end transmits while the radio does, and its rates are measured."""
