"""Talks to the switches: it brings each to the goals that the core sets, and reports what they say as events."""
