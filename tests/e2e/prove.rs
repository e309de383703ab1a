//! Existing pgTAP scripts.
