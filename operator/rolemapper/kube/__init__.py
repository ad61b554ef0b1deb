"""A narrow client for the Kubernetes API."""
