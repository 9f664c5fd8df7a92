"""The alarm catalogue and the arbiter. Pure: time is an argument."""
