"""The paper's model: one wall for each sensor."""
