"""The benchmark with every grain meshed, on the geometry of `smc`."""
