"""Compiled functions, batched integration and batched least squares."""
