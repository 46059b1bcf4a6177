"""Running a job within its threads, memory and time, alone or over MPI ranks."""
