"""Text files as people save them: the one place that decodes, splits and writes them."""
