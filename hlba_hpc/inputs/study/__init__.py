"""A checked study, and the tasks that it asks for."""
