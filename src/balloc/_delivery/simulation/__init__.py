"""A log through the pacer and two simpler rivals, as if it were live traffic."""
