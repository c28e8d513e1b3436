"""Servers and GPU types, and how jobs and servers become a graph problem."""
