"""Roads and a timetable in, a network of duties and candidate chargers out."""
