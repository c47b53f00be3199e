"""The HTTP face: routes, errors, authentication and the web page."""
