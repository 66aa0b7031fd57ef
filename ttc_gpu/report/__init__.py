"""Tables, figures and the text on the screen."""
