"""Results for people: a summary and tables, as text, CSV and one HTML page."""
