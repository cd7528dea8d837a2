"""What RCP and annealing share on a body with a barrier: chains that live on, rounded by it."""
