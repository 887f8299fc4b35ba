"""The console: a page for the control room, and its numbers as JSON and CSV."""
