"""The work of `revoke` and `audit`: ending one user's credentials, and finding access that no resource accounts for."""
