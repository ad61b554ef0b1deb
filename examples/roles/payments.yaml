# A team defines a role for its own indices and its own Kibana space, and gives the role to its group.
# The namespace needs the tenant entry in values.yaml.
apiVersion: rolemapper.dev/v1
kind: ElasticsearchRole
metadata:
  name: payments-read
  namespace: payments
spec:
  name: payments_read
  description: Reads the payments of the EU, without card numbers
  indices:
    - names: ["payments.*"]
      privileges: [read, view_index_metadata]
      query: {term: {region: eu}}
      fieldSecurity: {grant: ["*"], except: [card_number]}
  kibana:
    - {spaces: [payments], base: [read]}
---
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata:
  name: payments-readers
  namespace: payments
spec:
  roles: [payments_read]
  rules:
    all:
      - field: {realm.name: saml1}
      - field: {groups: payments}
