"""The parts from which a JSON form of an alert is turned into a tree of CAP XML."""
