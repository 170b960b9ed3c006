"""Lets apps that were written for Ryu run unchanged on os-ken."""
