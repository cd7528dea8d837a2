"""Metabolic networks in SBML."""
