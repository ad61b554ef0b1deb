"""What is special to each kind of resource. Each package here gives the engine one `ManagedKind`."""
