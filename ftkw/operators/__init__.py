"""Sums of Pauli strings, and the compiled kernel that applies them."""
