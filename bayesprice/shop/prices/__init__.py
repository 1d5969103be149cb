"""What a shop's past prices were: regular prices, deals, inflation, or our own advice. All NumPy."""
