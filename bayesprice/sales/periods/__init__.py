"""Rows to periods: one price and one count of units for each product and period."""
