"""The same motor on an inverter."""
