"""The gnss-attitude command."""
