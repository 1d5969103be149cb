"""The parts of a pricer that goes on from period to period. `pricing.state` puts them together."""
