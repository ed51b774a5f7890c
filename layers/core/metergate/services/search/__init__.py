"""Finding meters without reading the fleet. `indexing` writes the index, and `finding` reads it."""
