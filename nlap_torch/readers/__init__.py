"""From a user's file or object to a `Network`, in stages: unpack, recognise, parse, interpret."""
