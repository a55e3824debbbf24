"""The commands: turn a config or flags into calls, and print the outcome."""
