"""What the resources and the stored mappings look like, and what makes them valid. No I/O happens here."""
