"""Expressions, the Model and Study values, and the file formats."""
