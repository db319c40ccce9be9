"""The colours of the figures and of the dashboard."""

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999", "#F0E442")
BLUE, ORANGE, GREY = COLOURS[0], COLOURS[1], "#8c8c8c"
