"""The PyMoDAQ plug-in. PyMoDAQ fixes the names of the folders, of the module and of the class."""
