"""Works out a user's roles as Elasticsearch does, without Elasticsearch. A test holds it to real logins."""
