"""The pacer's two tables, read and checked: the forecast of supply, and the book of contracts."""
