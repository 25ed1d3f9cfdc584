"""Estimates and intervals for a user's own data."""
