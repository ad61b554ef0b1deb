"""The periodic work on one connection, and the status of its ElasticsearchConnection."""
