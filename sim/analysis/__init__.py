"""Tables, figures, reports and exports of a result cube."""
