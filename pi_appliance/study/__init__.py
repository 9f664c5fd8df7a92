"""Offline work on recordings, through the live detector code."""
