"""Limbs, samples, sensor clocks, resampling and ring buffers. Pure: time is an argument."""
