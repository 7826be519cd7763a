"""Reading, checking and transforming data. Public names are in `sfvar`."""
