level: 0
