"""Works out a user's roles as Elasticsearch does, without a server. A test checks it against real logins."""
