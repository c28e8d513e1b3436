"""The graph model: problems with names, the flat arrays that allocators take, and affine constraints."""
