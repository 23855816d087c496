"""Between bits and samples: constellations, the cells of a burst, the precoder and the modem."""
