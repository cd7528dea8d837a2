"""The functions that users call: their arguments and docstrings."""
