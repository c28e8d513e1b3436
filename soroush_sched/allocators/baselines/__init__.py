"""The allocators that the paper compares itself with (§4.1), and its impractical one-shot optimum."""
