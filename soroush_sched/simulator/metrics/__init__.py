"""Judge a run by what its jobs received. Nothing here asks which policy or mechanism ran them."""
