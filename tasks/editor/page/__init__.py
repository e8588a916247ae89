"""The editor's page: ES modules that the browser loads as they are."""
