"""The speed and memory of `FilterBankFisher`, and its backbones."""
