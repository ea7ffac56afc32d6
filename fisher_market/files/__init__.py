"""Markets in files: the market file as JSON, YAML or TOML, and tables as delimited text or workbooks."""

from fisher_market.files.loading import load_market
from fisher_market.files.saving import save_market

__all__ = ["load_market", "save_market"]
