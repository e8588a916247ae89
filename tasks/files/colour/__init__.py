"""Between stored codes and linear light: colour spaces, profiles and gain maps."""
