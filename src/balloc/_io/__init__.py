"""What a cell means, columns as checked tables, and the files that hold them."""
