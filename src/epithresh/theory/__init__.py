"""Invariance, equilibria, the next-generation matrix, stability and the centre manifold."""
