"""The same program as `nlap evaluate`."""

from nlap_torch.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main("evaluate"))
