"""From the sources' files to validated monthly partitions of measurements."""
