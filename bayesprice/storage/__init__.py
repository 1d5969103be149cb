"""What users keep: saved pricers."""
