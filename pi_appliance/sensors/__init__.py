"""Where samples come from: Bluetooth sensors, recordings and the simulator."""
