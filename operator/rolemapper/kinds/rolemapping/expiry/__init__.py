"""Ends a grant at the time in its marker, and ends the sessions and API keys of the users who lose a role."""
