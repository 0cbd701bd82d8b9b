"""Detection and repair of faulty weather inputs."""
