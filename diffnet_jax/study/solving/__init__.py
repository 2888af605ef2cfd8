"""From a problem to a certified network: the choice of λ, the solve and its path."""
