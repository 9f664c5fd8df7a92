"""Buzzer, light, button and relay."""
