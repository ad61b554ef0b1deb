"""The RoleMapping kind: its tenant rules, its warnings, and how its grants end."""
