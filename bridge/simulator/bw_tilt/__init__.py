"""The BWSensing single-axis tilt switch."""
