"""The ways to an instrument: VISA, SCPI and libiio."""
