"""Tables, figures and claims. Everything here reads stored runs, and solves nothing."""
