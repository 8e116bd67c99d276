"""Between the link and the records: the CI table, the AFL, transport headers and SITP."""
