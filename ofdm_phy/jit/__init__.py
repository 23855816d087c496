"""Compiled loops and explicit vectors: the only code that knows numba's internals."""
