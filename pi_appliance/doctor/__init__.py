"""Checks an installed box from outside. It only reads, so the service is never disturbed."""
