"""Colours that stay apart for colour-blind readers, after Okabe and Ito and after Paul Tol."""

SITE = "#d55e00"
LANE = "#1a1a1a"
FAULT = "#f0c419"
PLUG = "#009e73"
ACCENT = "#0072b2"
GREY = "#6b7280"
ROAD, MAJOR_ROAD = "#e0ded8", "#c9c6bd"
LINES = ("#0072b2", "#009e73", "#aa4499", "#56b4e9", "#332288", "#999933", "#cc79a7", "#117733")
