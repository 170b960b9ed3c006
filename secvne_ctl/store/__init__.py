"""Keeps networks, tokens and drains in SQLite or PostgreSQL."""

from secvne_ctl.store.database import StoreError
from secvne_ctl.store.locations import copy_store, default_location, open_database
from secvne_ctl.store.networks import Store

__all__ = ["Store", "StoreError", "copy_store", "default_location", "open_database"]
