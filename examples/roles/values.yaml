# Values for the Helm chart. They let the namespace payments apply payments.yaml, but reach no other team's data.
tenants:
  - namespaces: [payments]
    roles: ["{namespace}_*"]
    definesRoles:
      names: ["{namespace}_*"]
      indices: ["{namespace}.*"]
      indexPrivileges: [read, view_index_metadata, write]
      kibanaSpaces: ["{namespace}"]
