"""A mechanism says who runs now. The policy has already said who deserves what."""
