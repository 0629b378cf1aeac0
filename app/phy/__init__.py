"""The standards: layouts, reference signals, constellations, OFDM and synchronisation."""
