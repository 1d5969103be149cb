"""From a table of periods to what is known about each product."""
