"""Objectives, fitting and profiles."""
