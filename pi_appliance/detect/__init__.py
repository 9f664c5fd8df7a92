"""Seizures, phases, jerks, falls and signal health. Pure: time is an argument."""
