"""One Linux machine as one switch of the substrate: `secvne node`."""
