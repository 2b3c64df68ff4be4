"""Other people's files: IQ, Touchstone, tables and text."""
