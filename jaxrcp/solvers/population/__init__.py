"""What the methods that keep a population of chains share: mixing, and covariance rounding."""
