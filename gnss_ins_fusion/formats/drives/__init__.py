"""What a recorded drive is, and the kind that is a folder of files. `formats.opening` opens one."""
