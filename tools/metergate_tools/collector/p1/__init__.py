"""The P1 port: DSMR 2.2 to 5, and its Belgian and Nordic forms."""
