"""Bianchi and McAlinn's Table 1, at 1, 3 and 12 months, and Table B.1 for all 500 periods."""

# By FRED-MD's name. The paper's third group, "Consumption", can only be housing.
GROUPS = {
    "Output and Income": "Output",
    "Labor Market": "Labor",
    "Housing": "Housing",
    "Consumption, Orders, and Inventories": "Orders",
    "Money and Credit": "Money",
    "Interest and Exchange Rates": "Rates",
    "Prices": "Prices",
    "Stock Market": "Stocks",
}
# Three RMSEs, and three log scores less that of the synthesis.
INFLATION = {
    "Output": [0.2488, 0.3678, 0.5919, -40.48, -57.89, -141.98],
    "Labor": [0.2247, 0.3670, 0.6136, -42.05, -204.15, -478.53],
    "Housing": [0.7339, 0.7709, 0.8710, -233.09, -135.62, -85.97],
    "Orders": [0.2721, 0.3697, 0.5864, -59.15, -40.99, -101.93],
    "Money": [0.2624, 0.3954, 0.6423, -56.34, -101.32, -226.13],
    "Rates": [0.4258, 0.4990, 0.7129, -134.18, -56.79, -74.32],
    "Prices": [0.2223, 0.3616, 0.6351, -20.00, -80.58, -267.17],
    "Stocks": [0.5027, 0.5658, 0.7129, -171.21, -80.85, -50.40],
    "LASSO": [0.3348, 0.3991, 0.6373, -3785.15, -2765.79, -3597.14],
    "PCA": [0.9329, 0.9491, 0.9898, -285.41, -182.16, -140.33],
    "Equal weights": [0.2945, 0.4038, 0.6423, -88.81, -20.02, -512.64],
    "BMA": [0.2721, 0.3697, 0.6322, -60.40, -57.58, -82.87],
    "Synthesis": [0.2051, 0.3494, 0.5518, 0, 0, 0],
}
SIMULATION = {
    "z1": 2.7506,
    "z2": 2.7520,
    "z1 and z2": 2.7516,
    "LASSO": 2.7526,
    "PCA": 2.7494,
    "Equal weights": 2.7513,
    "BMA": 2.7513,
    "Synthesis": 2.7197,
}
