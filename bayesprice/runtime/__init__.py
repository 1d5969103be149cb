"""Batching, compiling and progress: how pure functions of one product are run."""
