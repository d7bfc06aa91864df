"""A choke on a PWM voltage with a DC bias."""
