"""Small tools and constants that know nothing of alerts' storage, for every other package."""
