"""Simulation, continuation, threshold maps and global sensitivity."""
