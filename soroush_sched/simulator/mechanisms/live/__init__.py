"""What the mechanisms without rounds share: time moves from event to event, and jobs start and stop at any moment."""
