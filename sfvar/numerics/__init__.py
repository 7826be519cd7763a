"""Arrays in, arrays out. Private: nothing here knows of pandas or plots."""
