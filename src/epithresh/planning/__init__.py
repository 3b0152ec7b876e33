"""Projections, the interventions that reach a target, and the atlas of countries."""
