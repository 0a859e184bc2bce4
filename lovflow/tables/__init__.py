"""Every stored variable, declared once, and the rows and codes that the science works on."""
