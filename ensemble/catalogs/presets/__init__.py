"""Known suites of mocks. Each is a TOML file in this folder, with the tables of a campaign file."""
