"""`listen`: the traffic of another master, cut into frames and summed up."""
