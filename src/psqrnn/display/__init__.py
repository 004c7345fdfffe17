"""Tables, figures and pages, from plain frames and arrays."""
