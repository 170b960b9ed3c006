"""The policy language of the SecVNE paper, for requests and for substrates."""
