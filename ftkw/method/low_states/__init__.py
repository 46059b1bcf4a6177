"""The exact states: the lowest eigenstates of H, which are solved one by one so that samples need hold only the rest.

This is the orthogonalised finite-temperature Lanczos method of Morita and Tohyama (arXiv:1911.09266).
"""
