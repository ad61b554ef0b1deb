"""Reads roles that are not ElasticsearchRoles: a saved response, roles.yml, ECK's resources and Terraform."""
