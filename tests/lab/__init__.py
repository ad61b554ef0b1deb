"""Real etcd, kube-apiserver and Elasticsearch on loopback, with no Docker. docs/development.md describes it."""
