"""The online evaluation: requests arrive and leave, over the controller's own solvers, ledger and checker."""
