"""Where the power system meets the search: dispatches in, flows and margins out, fronts certified."""
