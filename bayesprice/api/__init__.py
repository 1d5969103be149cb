"""The commands as Python functions, one to a file, each with its result."""
