"""`problem.known`: earlier observations are read, put in this problem's terms, and tested before they are believed."""
