- id: rolemapper-validate
  name: validate RoleMappings
  description: Checks RoleMapping and ElasticsearchConnection manifests, and role mappings in other YAML and JSON.
  entry: rolemapper validate
  language: python
  files: \.(ya?ml|json)$
  # One process for all the files, so that two claims on one name are found.
  require_serial: true
