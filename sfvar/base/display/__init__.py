"""What tables and plots are made of: labels, layouts and styles."""
