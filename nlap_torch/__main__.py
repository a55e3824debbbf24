"""`python -m nlap_torch` is the same program as `nlap`."""

from nlap_torch.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
