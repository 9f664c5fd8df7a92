"""The operating system: clocks, systemd, threads and files."""
