"""The life of a network: admission, failover, healing, expiry, and the store."""
