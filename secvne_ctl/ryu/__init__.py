"""The `ryu-manager` command, and what lets apps that were written for Ryu run unchanged on os-ken."""
