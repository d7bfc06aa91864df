"""A choke on an E-I core: a 2D section, with the sheets in its plane."""
