"""`rolemapper plan`."""
