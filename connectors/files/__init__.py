"""Files and standard input as sources, and files as sinks."""
