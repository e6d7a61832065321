"""Channel emulators."""
