"""Reweighting, errors, fits and figures, on plain arrays."""
