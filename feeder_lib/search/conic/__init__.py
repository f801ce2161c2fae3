"""The mixed-integer conic model of Mahdavi and others, which proves its answer."""
