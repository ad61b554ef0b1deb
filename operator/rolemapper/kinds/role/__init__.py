"""What is special to the ElasticsearchRole kind."""
