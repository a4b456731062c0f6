"""Proportional allocation: one priority per advertiser."""
