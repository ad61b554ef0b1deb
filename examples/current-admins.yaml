# Users of the realm ldap1 get `superuser` if they are below ou=admins or are called breakglass, are not contractors,
# and have no end date.
#
# `[null]` matches a user who lacks the field. Do not wrap it in `except`, as an example in Elasticsearch's API
# reference does: that would let in only the people who have left.
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata:
  name: current-admins
spec:
  roles: [superuser]
  rules:
    all:
      - field: {realm.name: ldap1}
      - any:
          - field: {dn: "*,ou=admins,dc=example,dc=com"}
          - field: {username: breakglass}
      - except:
          field: {groups: contractors}
      - field: {metadata.jwt_claim_end_date: [null]}
