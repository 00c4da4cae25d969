"""The first pass, which every object takes: Lomb-Scargle, single flares, and ephemerides through them."""
