"""Lattices, momenta and couplings: everything that turns into Pauli sums."""
