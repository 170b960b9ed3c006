"""The running controller: its loop, joined to the store, the switches and the worker processes."""
