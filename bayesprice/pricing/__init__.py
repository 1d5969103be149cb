"""From what is known about a product, and the limits on it, to its next price."""
