"""Defaults that the functions and the command share. The command reads them before any library is loaded."""

ALGEBRA_SECONDS = 4.5
DEFAULT_STARTS = 100
ATLAS_STARTS = 32
