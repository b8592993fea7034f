"""The bundled cases; each file credits its source."""
