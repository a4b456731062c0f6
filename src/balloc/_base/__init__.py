"""What every layer uses: errors, validation, labels, graphs, options and atomic writes."""
