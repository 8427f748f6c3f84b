"""Reading result tables that were made elsewhere."""
