"""Connected components and their sizes."""
