"""Extreme eigenpairs of symmetric definite pencils, and packed symmetric matrices."""
