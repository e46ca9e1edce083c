"""The problem in indices, and all that is computed from it: draws, exact probabilities and gamma*."""
