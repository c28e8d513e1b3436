"""Traffic engineering on the same allocators (paper §4.2): links are edges, and pairs of nodes are demands."""
