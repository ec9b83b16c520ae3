"""Results for people: the HTML report and the terminal's tables."""
