"""The blend: families of smoothed models, chosen and weighed on held-out choices."""
