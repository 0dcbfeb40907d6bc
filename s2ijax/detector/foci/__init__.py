"""What repeats in a recording: templates, their evidence, and each focus's source."""
