"""What the pipeline runs on: storage, the cluster, databases, errors and progress."""
