"""Simulated seasons: markets, the scan over periods, and its spread over devices and hosts."""

from bayesprice.simulation.catalogue import find_market
from bayesprice.simulation.season import season_regret

__all__ = ["find_market", "season_regret"]
