# The roles and mappings that the guide to access reviews uses.
apiVersion: rolemapper.dev/v1
kind: ElasticsearchRole
metadata: {name: payments-eu}
spec:
  indices:
    - {names: ["payments-*"], privileges: [read], query: {term: {region: eu}}}
---
apiVersion: rolemapper.dev/v1
kind: ElasticsearchRole
metadata: {name: helpdesk}
spec:
  cluster: [monitor]
  indices:
    - {names: ["payments-*"], privileges: [view_index_metadata]}
---
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata: {name: payments}
spec: {roles: [payments-eu], rules: {field: {groups: payments}}}
---
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata: {name: helpdesk}
spec: {roles: [helpdesk], rules: {field: {groups: helpdesk}}}
---
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata: {name: analysts}
spec: {roles: [viewer], rules: {field: {groups: analysts}}}
---
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata: {name: sre}
spec: {roles: [superuser], rules: {all: [{field: {realm.name: saml1}}, {field: {groups: sre}}]}}
