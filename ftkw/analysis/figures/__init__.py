"""Figures for papers. Each function takes plain arrays and returns a matplotlib figure; none needs a display."""
