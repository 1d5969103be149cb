"""What the advice earned, by comparison with what was held back from it. All NumPy, and no demand model."""
