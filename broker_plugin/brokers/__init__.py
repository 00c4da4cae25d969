"""What the files in filters/ share: the adapter, its verdict and the watch list."""
