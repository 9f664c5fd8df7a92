"""Reach people who are not in the room. Nothing here can delay the buzzer."""
