"""The protocols of a body and of a cone, and the helpers that bodies share."""
