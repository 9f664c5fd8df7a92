"""A seizure and fall alarm for the bedside.

The stable interfaces are the command line, the settings, the files and the HTTP API.
Every Python name in this package is internal.
"""
