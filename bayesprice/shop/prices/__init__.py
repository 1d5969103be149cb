"""What a shop's past prices were: deals, inflation, reactions to demand, or our own moves. All NumPy."""
