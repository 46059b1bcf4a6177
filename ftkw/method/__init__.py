"""FTKω itself: typical states, energy shells and their spectra; and the canonical average to check it."""
