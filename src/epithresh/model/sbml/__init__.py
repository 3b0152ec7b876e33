"""SBML in and out. Both directions need python-libsbml, which is imported on first use."""

from epithresh.model.sbml.reading import read_sbml
from epithresh.model.sbml.writing import write_sbml

__all__ = ["read_sbml", "write_sbml"]
