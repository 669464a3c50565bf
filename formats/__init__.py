"""Image stacks, recordings and surface files."""
