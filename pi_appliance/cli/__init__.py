"""The bedside-monitor command, a module for each subcommand."""
