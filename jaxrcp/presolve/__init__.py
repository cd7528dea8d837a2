"""Reduces a user's set to a full-dimensional one in fewer variables. It runs no solver."""
