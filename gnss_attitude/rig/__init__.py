"""Settings and antenna geometry."""
