"""Annealed prices: the iterations of `priced`. Waterfilling starts them, and turns their outcome into rates."""
