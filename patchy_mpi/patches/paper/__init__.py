"""The paper's variants of the method, and its baseline."""
