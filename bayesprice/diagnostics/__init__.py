"""Checks of a fit: its posterior against MCMC on the same model, and the model against the sales."""
