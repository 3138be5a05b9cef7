"""From the arguments of scipy's `minimize`, in all their forms, to a config, and from a result back to scipy's."""
