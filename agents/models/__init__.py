"""What agents learn by counting: means of arms and rows of tables, and which arms show which rows."""
