"""A closed-loop search for the best rho at each power."""
