"""The five papers' tables and figures, rerun and set beside what was published."""
