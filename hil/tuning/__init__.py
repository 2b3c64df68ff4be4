"""Tuning an analog canceller from received powers alone. It touches no instrument; see docs/analog.md."""
