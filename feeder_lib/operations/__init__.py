"""From an answer to action: switching order, replay, restoration and the recommendation."""
