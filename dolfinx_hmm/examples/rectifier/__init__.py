"""A mains transformer on a bridge and a capacitor."""
