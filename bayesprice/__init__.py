"""Set prices while learning demand."""
