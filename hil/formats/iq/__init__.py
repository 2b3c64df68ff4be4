"""A reader for each kind of IQ file. `hil.formats.sources` chooses among them."""
