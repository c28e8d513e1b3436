"""A grid of runs that can be resumed and spread over many machines."""
