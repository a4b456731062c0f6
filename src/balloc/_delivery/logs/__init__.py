"""Logs of impressions and events: reading them, and counting each row once."""
