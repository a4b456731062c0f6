"""Delivery over time. docs/architecture.md maps its folders, and docs/pacing.md has the method.

Servers import `counting` through this package, so it imports nothing itself.
"""
