"""Krylov solvers, for any Hermitian operator that can be applied."""
